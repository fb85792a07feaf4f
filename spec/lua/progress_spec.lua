local tram = require "tram"
local support = require "spec.lua.support"
local random = math.random

local MAX_ATTEMPTS, WRITERS = 40, 2

-- A run with fewer attempts was let through by the scheduler and not by Tram, so it is repeated.
local HARD_RUN = 4

describe("a long transaction beside short writers", function()
  local vars, stop, writers

  before_each(function()
    vars, stop = {}, tram.var(false)
    for i = 1, 100 do vars[i] = tram.var(0) end
    writers = support.spawn_each(WRITERS, function(number)
      while not stop:get() do
        local var = vars[random(#vars)]
        if number == 1 then var:add(1) else var:update(function(old) return old + 1 end) end
      end
    end)
  end)

  after_each(function()
    stop:set(true)
    support.finish_each(writers)
  end)

  local function sum()
    local total = 0
    for _, var in ipairs(vars) do total = total + var:get() end
    return total
  end

  -- Lasts until a writer has spoiled the attempt, or until it is plain that none can.
  local function dawdle()
    local total, enough = sum(), tram.now() + support.BRIEF / 2
    repeat until sum() ~= total or tram.now() > enough
  end

  -- The attempts that a transaction took to reach `ending` and get out of it.
  local function attempts_to(ending)
    local attempts
    repeat
      attempts = 0
      local state = {}
      pcall(tram.atomic, function()
        attempts = attempts + 1
        if attempts > MAX_ATTEMPTS then return end
        dawdle()
        ending(state)
      end)
      local before = sum()
      support.spin_until(function() return sum() ~= before end, "the writers to go on")
    until attempts >= HARD_RUN
    return attempts
  end

  for name, ending in pairs {
    ["only reads"] = function() end,
    ["writes"] = function()
      for _, var in ipairs(vars) do var:add(1) end
    end,
    ["fails"] = error,
    ["blocks once"] = function(state)
      if state.blocked then return end
      state.blocked = true
      tram.retry()
    end,
    ["is interrupted by a finalizer that writes"] = function()
      local other = tram.var(0)
      support.on_collect(function() other:add(1) end)
      collectgarbage()
    end,
  } do
    it("ends in a bounded number of attempts if it " .. name, function()
      assert.is_true(attempts_to(ending) <= MAX_ATTEMPTS)
    end)
  end
end)
