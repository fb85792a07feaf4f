-- Each workload runs in a process of its own. FULL_SIZE=1 makes them far longer.
local support = require "spec.lua.support"

local SCALE = os.getenv "FULL_SIZE" and 50 or 1
local is_measurable = (os.getenv "SANITIZE" or "") == "" and io.open "/proc/self/status"

local PRELUDE = "local SCALE = " .. SCALE .. [[

  local tram, proc = require "tram", require("spec.lua.support").proc
  local function kilobytes(field)
    return tonumber(proc("status"):match(field .. ":%s*(%d+)"))
  end
  local LARGE = ("x"):rep(256 * 1024)
]]

local function numbers_from(source)
  local status, stdout, stderr = support.shell(
    support.lua_command() .. " -e " .. support.quote(PRELUDE .. source), support.PATIENCE * SCALE)
  assert.same({ 0, "" }, { status, stderr })
  local first, second = stdout:match "(%S+)%s+(%S+)"
  return tonumber(first), tonumber(second)
end

-- The source defines `step(i)`. A leak of what each step makes would be tens of megabytes, and
-- would quadruple between the two looks at the most that was ever resident.
local function levels_off(name, steps, source)
  it(name, function()
    local early, late = numbers_from(source .. ([[
      local STEPS = %d * SCALE
      for i = 1, STEPS do
        step(i)
        if i == STEPS / 4 or i == STEPS then print(kilobytes "VmHWM") end
      end
    ]]):format(steps))
    assert(late < early * 1.5 + 8192, ("it grew from %d KB to %d KB"):format(early, late))
  end)
end

if not is_measurable then
  it("resident memory", function() pending "it needs /proc, and no sanitizer" end)
  return
end

describe("resident memory levels off", function()
  levels_off("when objects with large values are dropped", 600, [[
    local function step()
      tram.var(LARGE)
      tram.queue():put(LARGE)
      tram.table().key = LARGE
      tram.table { [LARGE] = true }
    end
  ]])

  levels_off("when those are in cycles", 600, [[
    local function step()
      local t, var = tram.table { LARGE }, tram.var()
      t.self = t
      var:set(var)
      var:set { var, LARGE }
    end
  ]])

  levels_off("when tables of small values are dropped", 200, [[
    local function step()
      local t = tram.table()
      for i = 1, 4000 do t[i] = i end
    end
  ]])

  levels_off("when a lane receives and drops objects that are large", 600, [[
    local queue = tram.queue(4)
    tram.spawn(function() for _ in queue:each() do end end)
    local function step() queue:put(tram.table { nested = { LARGE } }) end
  ]])

  levels_off("beside lanes that are idle or asleep all along", 1000, [[
    local var, t, never = tram.var(LARGE), tram.table { LARGE }, tram.var()
    tram.spawn(function() return never:wait_until("==", 1) end)
    tram.spawn(function() return var:get() and t[1] and tram.sleep(math.huge) end)
    tram.spawn(tram.atomic, function() return t.absent or tram.retry() end)
    local function step(i) var:set(LARGE) t[1] = LARGE t[i + 1] = LARGE t[i + 1] = nil end
  ]])

  levels_off("when keys come and go, or are asked for and absent", 200000, [[
    local t, asked = tram.table(), tram.table()
    local function ask(i) return asked[i] or asked[-i] end
    local function step(i)
      t["key number " .. i], t["key number " .. i - 100] = i, nil
      tram.atomic(ask, i)
    end
  ]])

  levels_off("under spawns and joins", 2000, [[
    local PIECE = LARGE:sub(1, 16384)
    local function step() assert(tram.spawn(function(text) return text end, PIECE):join()) end
  ]])

  levels_off("in a pool", 600, [[
    local pool = tram.pool(2)
    local function step() assert(pool:submit(function(text) return text end, LARGE):join()) end
  ]])

  levels_off("when tables are filled and emptied, and kept", 40, [[
    local kept = {}
    local function step(round)
      local t = tram.table()
      kept[round] = t
      for i = 1, 20000 do t[i] = i end
      for i = 1, 20000 do t[i] = nil end
    end
  ]])
end)

describe("Lua's collector", function()
  it("is not run for each new handle to a large object", function()
    local before, after = numbers_from [[
      local root = tram.table { a = tram.var(LARGE:rep(64)), b = tram.var(LARGE:rep(64)) }
      local cycles = 0
      local function count_cycles()
        require("spec.lua.support").on_collect(function() cycles = cycles + 1 count_cycles() end)
      end
      count_cycles()
      tram.collect()
      print(cycles)
      for _ = 1, 100 do assert(tram.type(root.a) and tram.type(root.b)) end
      print(cycles)
    ]]
    assert.is_true(before > 0 and after - before < 10)
  end)
end)

describe("an unbounded queue", function()
  it("takes a fixed few bytes for each item, and gives them back in order", function()
    local early, late = numbers_from [[
      local queue, COUNT, start = tram.queue(), 200000 * SCALE, kilobytes "VmRSS"
      for i = 1, COUNT do
        queue:put(i)
        if i == COUNT / 2 or i == COUNT then print((kilobytes "VmRSS" - start) * 1024 / i) end
      end
      for i = 1, COUNT do assert(queue:take() == i) end
    ]]
    assert(early < 32 and late < 32, ("%g bytes, and then %g"):format(early, late))
  end)
end)
