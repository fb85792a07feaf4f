local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local counting_sleeper, wakeups_of = support.counting_sleeper, support.wakeups_of

local OPERATORS = {
  ["=="] = function(a, b) return a == b end,
  ["~="] = function(a, b) return a ~= b end,
  ["<"] = function(a, b) return a < b end,
  ["<="] = function(a, b) return a <= b end,
  [">"] = function(a, b) return a > b end,
  [">="] = function(a, b) return a >= b end,
}

local function holds(value, op, bound)
  return select(2, tram.var(value):wait_until(op, bound, 0)) ~= "timeout"
end

local function check_agrees_with_lua(op, values)
  for i = 1, values.n do
    for j = 1, values.n do
      local a, b = values[i], values[j]
      assert.equal(OPERATORS[op](a, b), holds(a, op, b), tostring(a) .. op .. tostring(b))
    end
  end
end

describe("var:wait_until", function()
  local most, least, long = math.maxinteger or 2 ^ 62, math.mininteger or -2 ^ 62, ("x"):rep(50)

  for op in pairs(OPERATORS) do
    it("compares numbers with " .. op .. " exactly as Lua does", function()
      check_agrees_with_lua(op, pack(0, -0.0, 1, 1.0, -1, 0.5, -0.5, -1.5, 2 ^ 53, 9007199254740993,
        most, most - 1, least, least + 1, 2 ^ 63, -2 ^ 63, -2 ^ 64, math.huge, -math.huge, 0 / 0))
    end)

    it("compares strings with " .. op .. " by their bytes", function()
      assert.equal("C", os.setlocale(nil, "collate"))
      check_agrees_with_lua(op, pack("", "\0", "B", "a", "a\0", "a\0b", "ab", "\255", "10", "9",
        "x", long, long .. "\0", long .. "\200"))
    end)
  end

  it("tests values of any type for equality", function()
    local values = pack(nil, false, true, 0, "0", "", tram.var(), tram.var(), tram.queue())
    check_agrees_with_lua("==", values)
    check_agrees_with_lua("~=", values)
    assert.same({ { 1 } }, { tram.var { 1 }:wait_until("~=", nil) })
  end)

  it("returns the value alone, or nil and a reason", function()
    assert.same(pack(7), pack(tram.var(7):wait_until(">", 1)))
    assert.same(pack(nil), pack(tram.var():wait_until("==", nil, 0)))
    local v = tram.var(0)
    assert.same(pack(nil, "timeout"),
                support.after(support.BRIEF, v.wait_until, v, ">", 0, support.BRIEF))
  end)

  for op, case in pairs {
    ["=="] = { start = 0, misses = { 4, 6, "5", {} }, hit = 5.0 },
    ["~="] = { start = 5, misses = { 5.0, 5 }, hit = "5" },
    ["<"] = { start = 9, misses = { 5, 0 / 0, 6 }, hit = 4.5 },
    ["<="] = { start = 9, misses = { 5.5, math.huge }, hit = 5 },
    [">"] = { start = 0, misses = { 5, 5.0, -1 }, hit = most },
    [">="] = { start = 0, misses = { 4.999, least }, hit = 5 },
  } do
    it("wakes only once " .. op .. " holds", function()
      local v = tram.var(case.start)
      local lane = counting_sleeper(function() return v:wait_until(op, 5) end)
      assert.equal(0, wakeups_of(function()
        for _, miss in ipairs(case.misses) do v:set(miss) end
        tram.atomic(function() return v:set(case.hit), v:set(case.start) end)
      end))
      v:set(case.hit)
      assert.same({ 2, case.hit }, { finish(lane) })
    end)
  end

  it("wakes, of many sleepers on one var, only the one whose bound is reached", function()
    local v = tram.var(0)
    local lanes = support.until_asleep(support.CROWD, support.spawn_each, support.CROWD,
                                       function(i) return v:wait_until(">=", 100 * i) end)
    for i, lane in ipairs(lanes) do
      assert.equal(1, support.stats_of(function()
        for _ = 1, 100 do v:add(1) end
        support.spin_until(function() return lane:status() == "done" end, "the lane to end")
      end).wakeups)
      assert.equal(100 * i, finish(lane))
    end
  end)

  it("also wakes for the rest of the body's reads", function()
    local v, bound = tram.var(1), tram.var(10)
    local lane = counting_sleeper(function() return v:wait_until(">=", bound:get()) end)
    bound:set(1)
    assert.same({ 2, 1 }, { finish(lane) })
  end)

  it("sees the attempt's own writes, and does not spin when they make it false", function()
    local balance = tram.var(5)
    local lane = counting_sleeper(function()
      balance:add(-10)
      return balance:wait_until(">=", 0)
    end)
    assert.equal(0, wakeups_of(function() balance:set(5) end))
    balance:set(12)
    assert.same({ 2, 2 }, { finish(lane) })
  end)

  it("lets the transaction go on when its time is up", function()
    local v, effect = tram.var(0), tram.var(0)
    assert.same(pack(nil, "timeout", 1), support.after(support.BRIEF, tram.atomic, function()
      local value, reason = v:wait_until("<", 0, support.BRIEF)
      return value, reason, effect:add(1)
    end))
  end)

  it("raises if the value cannot be ordered against the bound, now or later", function()
    for _, wrong in ipairs { "1", true, {}, tram.var() } do
      local v = tram.var(0)
      local lane = support.sleeper(error_of, v.wait_until, v, ">", 0)
      v:set(wrong)
      assert.matches("compare", finish(lane))
      assert.matches("compare", error_of(v.wait_until, v, ">", 0))
    end
  end)

  it("refuses an unknown operator, and a bound that could never match", function()
    local v = tram.var(0)
    assert.matches("'!='", error_of(v.wait_until, v, "!=", 0))
    assert.matches("string expected", error_of(v.wait_until, v))
    assert.matches("wait_pred", error_of(v.wait_until, v, "==", {}))
    assert.matches("wait_pred", error_of(v.wait_until, v, "~=", print))
    assert.matches("order", error_of(v.wait_until, v, "<", nil))
    assert.matches("order", error_of(v.wait_until, v, "<", v))
    assert.matches("userdata", error_of(v.wait_until, v, "==", io.tmpfile()))
  end)

  it("lets go of the var and the bound, however it ends", function()
    assert.equal(0, support.leaks_of(function()
      local bound = tram.var()
      local v = tram.var(bound)
      v:wait_until("==", bound)
      v:wait_until("~=", bound, 1e-5)
      tram.or_else(function() v:wait_until("~=", bound) end, tram.now)
      error_of(v.wait_until, v, "<", long)
    end))
  end)

  it("loses no wake-up among more lanes than cores, with timeouts racing", function()
    local SIZE, TURNS, turn = support.CROWD, 100, tram.var(0)
    local timeouts, wakeups = tram.var(0), tram.stats().wakeups
    repeat
      turn:set(0)
      support.finish_each(support.spawn_each(SIZE, function(i)
        for mine = i - 1, SIZE * TURNS - 1, SIZE do
          if not turn:wait_until("==", mine, mine % 5 * 2e-5) then
            timeouts:add(1)
            turn:wait_until("==", mine)
          end
          turn:add(1)
        end
      end))
      assert.equal(SIZE * TURNS, turn:get())
    until tram.stats().wakeups - wakeups >= 1000 and timeouts:get() >= 100
  end)
end)
