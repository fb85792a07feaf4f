local tram = require "tram"
local support = require "spec.lua.support"
local error_of, finish, sleeper = support.error_of, support.finish, support.sleeper
local tostring = tostring

describe("tram.retry", function()
  it("undoes the attempt, and sleeps until something it read changes", function()
    local ready, effect = tram.var(false), tram.var(0)
    local lane = sleeper(tram.atomic, function()
      effect:add(1)
      return ready:get() or tram.retry()
    end)
    assert.same({ 0, "running" }, { effect:get(), lane:status() })
    ready:set("go")
    assert.equal("go", finish(lane))
    assert.equal(1, effect:get())
  end)

  it("wakes every sleeper on a var", function()
    local ready = tram.var()
    local lanes = support.until_asleep(3, support.spawn_each, 3, function(i)
      return support.when_set(ready) * i
    end)
    ready:set(10)
    assert.same({ 10, 20, 30 }, support.finish_each(lanes))
  end)

  it("wakes for the length of a queue, from either end", function()
    local q = support.queue_of { "a" }
    local function await_length(length)
      return tram.atomic(function() return #q == length or tram.retry() end)
    end
    local lane = sleeper(await_length, 2)
    q:put("b")
    assert.is_true(finish(lane))
    lane = sleeper(await_length, 1)
    q:take()
    assert.is_true(finish(lane))
  end)

  it("does not miss a commit between the read and the retry", function()
    local ready = tram.var()
    local interfere = support.interference(function() ready:set("go") end)
    assert.equal("go", tram.atomic(function()
      local seen = ready:get()
      interfere()
      return seen or tram.retry()
    end))
  end)

  it("is an error outside a transaction", function()
    assert.matches("transaction", error_of(tram.retry))
  end)

  it("is an error, with no effect, when nothing was read", function()
    local v = tram.var(0)
    assert.matches("read", error_of(tram.atomic, tram.retry))
    assert.matches("read", error_of(tram.or_else, tram.retry, tram.retry))
    assert.matches("read", error_of(tram.atomic, function()
      v:set(1)
      tram.retry()
    end))
    assert.equal(0, v:get())
  end)

  -- Has a lane sleep on a var that holds `old`. `disturb(var)` must not wake it, and `new` must.
  local function check_sleeps_through(old, new, disturb)
    local v = tram.var(old)
    local lane = sleeper(function()
      local attempts = 0
      return tram.atomic(function()
        attempts = attempts + 1
        return v:get() == new and attempts or tram.retry()
      end)
    end)
    disturb(v)
    tram.sleep(support.BRIEF / 2) -- for a lane that was wrongly woken to show itself
    v:set(new)
    assert.equal(support.runs_for(2), finish(lane))
  end

  it("sleeps through changes to other vars, and changes that are undone", function()
    check_sleeps_through(1, 2, function(v)
      tram.var(1):set(2)
      error_of(tram.atomic, function() error(v:set(3)) end)
    end)
  end)

  local long = ("long"):rep(100)
  for name, values in pairs {
    ["nil"] = { nil, false },
    ["a small integer"] = { 1, 2 },
    ["a huge integer"] = { math.maxinteger or 2 ^ 53, 0 },
    ["a float"] = { 1e300, 0.1 },
    ["a short string"] = { "a", "a\0" },
    ["a long string"] = { long .. "a", long .. "b" },
    ["an object"] = { tram.var(), tram.var() },
  } do
    local old, new = values[1], values[2]

    it("sleeps through a store of " .. name .. " that is already there", function()
      check_sleeps_through(old, new, function(v)
        v:set(old)
        v:update(function(same) return same end)
      end)
    end)

    it("sleeps through a transaction that changes " .. name .. " and changes it back", function()
      check_sleeps_through(old, new, function(v)
        tram.atomic(function()
          v:set(new)
          v:set(old)
        end)
      end)
    end)
  end

  it("takes a number that is equal but not the same for a new value", function()
    for _, values in ipairs { { 1, 1.0 }, { 0.0, -0.0 } } do
      local v, old, new = tram.var(values[1]), tostring(values[1]), tostring(values[2])
      local lane = old ~= new and sleeper(tram.atomic, function()
        return tostring(v:get()) == new or tram.retry()
      end)
      v:set(values[2])
      assert.is_true(not lane or finish(lane))
    end
  end)

  it("uses no CPU, whatever the lanes are blocked on", function()
    local ready, q = tram.var(), tram.queue()
    local first = sleeper(support.when_set, ready)
    local lanes = {
      first,
      sleeper(function() return q:take() end),
      sleeper(function() return q:peek(3600) end),
      sleeper(function() return tram.select { q } end),
      sleeper(function() return first:join() end),
    }
    local cpu = os.clock()
    local change = support.stats_of(function() tram.sleep(0.2) end)
    cpu = os.clock() - cpu
    ready:set(true)
    q:close()
    support.finish_each(lanes)
    assert.is_true(cpu < 0.05 or support.WINDOWS) -- where os.clock tells the time of day
    assert.same({ 1, 0 }, { change.sleeps, change.wakeups })
  end)

  it("loses no wake-up in a ring of more lanes than cores", function()
    local SIZE, passes, tokens = support.CROWD, tram.var(0), {}
    for i = 1, SIZE do tokens[i] = tram.var(i == 1) end
    local laps, sleeps = 0, tram.stats().sleeps
    repeat
      laps = laps + 200
      support.finish_each(support.spawn_each(SIZE, function(i)
        for _ = 1, 200 do
          tram.atomic(function()
            support.when_set(tokens[i])
            tokens[i]:set(false)
            tokens[i % SIZE + 1]:set(true)
            passes:add(1)
          end)
        end
      end))
    until tram.stats().sleeps - sleeps >= 1000
    assert.equal(laps * SIZE, passes:get())
  end)
end)
