-- The sleepers of wait_until and of notify_best, beside models that look at every one of them.
local tram = require "tram"
local support = require "spec.lua.support"

local SEEDS, STEPS = 8, 300

local function generator(seed)
  return function(limit)
    seed = seed * 16807 % 2147483647
    return math.floor(seed / 64) % limit + 1
  end
end

-- Each outcome that the model expects comes to its sleeper, and no other sleeper stirs.
local function settle(sleepers)
  for i = #sleepers, 1, -1 do
    local sleeper = sleepers[i]
    if sleeper.expected then
      support.spin_until(function()
        coroutine.yield()
        return sleeper.task:status() ~= "running"
      end, sleeper.name .. " to be " .. sleeper.expected)
      assert.equal(sleeper.expected, sleeper.outcome or sleeper.task:status(), sleeper.name)
      table.remove(sleepers, i)
    end
  end
  coroutine.yield()
  for _, sleeper in ipairs(sleepers) do
    if sleeper.task:status() ~= "running" then error(sleeper.name .. " ended too soon") end
  end
end

-- `new(random)` gives `add(sleeper, timeout)`, which returns its wait and perhaps the outcome that
-- is due at once; and `change(sleepers)`, which acts and marks those whom that should wake.
local function compare_with_model(new)
  local seen = {}
  for seed = 1, SEEDS do
    local random, sleepers = generator(seed * 7919), {}
    local add, change = new(random)
    tram.run(function()
      for step = 1, STEPS do
        local action, woken = random(12), 0
        local wakeups = tram.stats().wakeups
        if action <= 8 then
          local sleeper, is_brief = { name = ("seed %d, step %d"):format(seed, step) }, action == 1
          local wait, outcome = add(sleeper, is_brief and 1e-4 or action == 2 and 3600 or nil)
          sleeper.expected = outcome or is_brief and "timeout" or nil
          sleeper.task = tram.go(function() sleeper.outcome = wait() end)
          sleepers[#sleepers + 1] = sleeper
          for _ = 1, 4 do coroutine.yield() end -- it may take that many steps to reach its wait
        elseif action == 9 and #sleepers > 0 then
          local sleeper = sleepers[random(#sleepers)]
          sleeper.expected = "cancelled"
          sleeper.task:cancel()
        else
          change(sleepers)
          for _, sleeper in ipairs(sleepers) do woken = woken + (sleeper.expected and 1 or 0) end
        end
        for _, sleeper in ipairs(sleepers) do seen[sleeper.expected or "asleep"] = true end
        settle(sleepers)
        if action > 9 then assert.equal(woken, tram.stats().wakeups - wakeups) end
      end
      for _, sleeper in ipairs(sleepers) do sleeper.task:cancel() end
    end)
  end
  return seen
end

describe("wait_until", function()
  local RELATIONS = { "==", "~=", "<", "<=", ">", ">=" }
  local holds = {}
  for _, op in ipairs(RELATIONS) do holds[op] = load("local a, b = ... return a " .. op .. " b") end

  local big, long = 9007199254740993, ("b"):rep(40)
  local numbers = { -math.huge, -2 ^ 63, -big, -3, -1.5, -1, -0.0, 0, 1e-300, 0.1, 1, 1.0, 2, 2.5,
                    2 ^ 53, big, big + 1, 2 ^ 62, rawget(math, "maxinteger") or 7, 2 ^ 63,
                    math.huge, 0 / 0 }
  local strings = { "", "1", "a", "aa", "ab", "b", "bbbbbbb", "bbbbbbbb", long, long .. "a", "c" }
  local others = { true, false, tram.var(), tram.var(), tram.queue(), 1, 0 / 0, "a", nil, n = 9 }

  local function new(random)
    local families = { numbers, strings, others }
    local usual = families[random(3)]
    local function pick()
      local family = random(12) > 1 and usual or families[random(3)]
      return family[random(family.n or #family)]
    end
    local value = pick()
    local var = tram.var(value)
    local function outcome_of(sleeper)
      local ok, result = pcall(holds[sleeper.op], value, sleeper.bound)
      return not ok and "raised" or result and "met" or nil
    end
    return function(sleeper, timeout)
      sleeper.op, sleeper.bound = RELATIONS[random(6)], pick()
      if usual == others and random(4) > 1 then sleeper.op = RELATIONS[random(2)] end
      -- A transaction that has slept before waits in turn.
      local door = tram.var(random(2) == 1)
      local function wait()
        door:wait_until("==", true)
        return var:wait_until(sleeper.op, sleeper.bound, timeout)
      end
      return function()
        tram.go(door.set, door, true)
        local ok, result, problem = pcall(tram.atomic, wait)
        if result == tram.cancelled then error(result) end
        return not ok and "raised" or problem or "met"
      end, outcome_of(sleeper)
    end, function(sleepers)
      value = pick()
      var:set(value)
      for _, sleeper in ipairs(sleepers) do sleeper.expected = outcome_of(sleeper) end
    end
  end

  it("wakes just the sleepers for which Lua's own comparison holds or raises", function()
    assert.same({ met = true, raised = true, timeout = true, cancelled = true, asleep = true },
                compare_with_model(new))
  end)
end)

describe("a cond", function()
  for _, order in ipairs { "fifo", "lifo" } do
    local function new(random)
      local cond, spread = tram.cond { order = order }, 4 ^ random(3)
      local function mark(sleepers, by_priority)
        local best
        for i = 1, #sleepers do
          local sleeper = sleepers[order == "fifo" and i or #sleepers + 1 - i]
          local is_better = not best or by_priority and sleeper.priority > best.priority
          if is_better and not sleeper.expected then best = sleeper end
        end
        if best then best.expected = "notified" end
      end
      return function(sleeper, timeout)
        local extreme = ({ math.huge, -math.huge })[random(30)]
        sleeper.priority = extreme or (random(spread) - 2) / 2
        return function()
          return cond:wait(function(notified) return notified and "notified" or "timeout" end,
                           timeout, sleeper.priority)
        end
      end, function(sleepers)
        local methods = {}
        for i = 1, random(2) do
          methods[i] = random(4) == 1 and "notify_one" or "notify_best"
          mark(sleepers, methods[i] == "notify_best")
        end
        tram.atomic(function()
          tram.or_else(function() return cond:notify_best(), tram.retry() end, tram.now)
          for _, method in ipairs(methods) do cond[method](cond) end
        end)
      end
    end

    it("notifies the best, or the first, in " .. order .. " order", function()
      assert.same({ notified = true, timeout = true, cancelled = true, asleep = true },
                  compare_with_model(new))
    end)
  end
end)
