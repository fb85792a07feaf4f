-- Sleeps and memory are in proportion to the job. `make bench ONLY=10x` does the same for time.
local tram = require "tram"
local support = require "spec.lua.support"

local WAITERS = 200

-- Tasks each call `wait(i)`, and `release(i)` lets one of them go. Returns the sleeps for each.
local function sleeps_each(wait, release)
  local ended = 0
  local sleeps = support.stats_of(function()
    tram.run(function()
      for i = 1, WAITERS do
        tram.go(function()
          wait(i)
          ended = ended + 1
        end)
      end
      coroutine.yield()
      assert.equal(0, ended)
      for i = 1, WAITERS do
        release(i)
        support.spin_until(function()
          coroutine.yield()
          return ended >= i
        end, "a waiter to end")
      end
    end)
  end).sleeps
  return sleeps / WAITERS
end

describe("waiters sleep only a few times each", function()
  local permits, var, other, lock
  before_each(function()
    permits, var, other, lock = tram.semaphore(0), tram.var(0), tram.table(), tram.lock()
  end)
  local function pause() permits:acquire() end

  for name, wait in pairs {
    ["to lock an object for a deferred call"] = function() tram.atomic_defer(pause, var) end,
    ["to change an object and lock it"] = function()
      tram.atomic(function()
        var:add(1)
        tram.atomic_defer(pause, var)
      end)
    end,
    ["to lock two objects, in either order"] = function(i)
      tram.atomic_defer(pause, i % 2 == 0 and var or other, i % 2 == 0 and other or var)
    end,
    ["to have a lock for a deferred call"] = function() tram.atomic_defer(pause, lock) end,
    ["to subscribe to a lock and take it"] = function()
      tram.atomic(function()
        lock:subscribe()
        lock:acquire()
      end)
      pause()
      lock:release()
    end,
  } do
    it(name, function()
      local sleeps = sleeps_each(wait, function() permits:release() end)
      assert.is_true(sleeps >= 1 and sleeps <= 4, sleeps .. " sleeps each")
    end)
  end
end)

describe("sleepers of wait_until sleep only a few times each", function()
  local function check(wait, release)
    local sleeps = sleeps_each(wait, release)
    assert.is_true(sleeps >= 1 and sleeps <= 3, sleeps .. " sleeps each")
  end

  it("for bounds that are reached in turn", function()
    local var = tram.var(0)
    check(function(i) var:wait_until(">=", i) end, function(i) var:set(i) end)
  end)

  for name, values in pairs {
    number = { ">=", 1, taken = 0, offered = 1.5 },
    string = { "~=", ("taken"):rep(9), taken = ("taken"):rep(9), offered = ("offered"):rep(9) },
  } do
    it("for a " .. name .. " that each uses up", function()
      local var = tram.var(values.taken)
      local function take()
        var:wait_until(values[1], values[2])
        var:set(values.taken)
      end
      check(function() tram.atomic(take) end, function() var:set(values.offered) end)
    end)
  end
end)

describe("an object that was a key", function()
  for _, size in ipairs { 0, 5000 } do
    it(("is freed after its removal from among %d others"):format(size), function()
      local shared = tram.table()
      for i = 1, size do shared[i] = i end
      tram.collect()
      local kept = support.stats_of(function()
        for _ = 1, 10 do
          local key = tram.var()
          key:set(key)
          shared[key] = true
          shared[key] = nil
        end
        tram.collect()
      end).objects
      assert.is_true(kept <= 0, kept .. " objects were kept")
      assert.equal(size, tram.count(shared))
    end)
  end
end)

describe("in a process of its own", function()
  if (os.getenv "SANITIZE" or "") ~= "" or not io.open "/proc/self/status" then
    it("memory and deadlock", function() pending "they need /proc, and no sanitizer" end)
    return
  end

  it("a choice among predicates that only their own writes make false stays small", function()
    local status, stdout, stderr = support.run_script [[
      local tram, branches = require "tram", {}
      for i = 1, 22 do
        local stock = tram.var(i == 22 and 1 or 0)
        branches[i] = function()
          stock:add(-1)
          tram.wait_pred(function() return stock:get() >= 0 end)
          return i
        end
      end
      assert(tram.or_else((table.unpack or unpack)(branches)) == 22)
      io.write(require("spec.lua.support").proc("status"):match "VmHWM:%s*(%d+)")
    ]]
    assert.same({ 0, "" }, { status, stderr })
    assert.is_true(tonumber(stdout) < 30 * 1024, stdout .. " KB")
  end)

  it("a deadlock is reported after a thousand lanes have ended at once", function()
    if support.IS_32_BIT then return pending "their stacks need 64 bits" end
    assert.same({ 0, "deadlock deadlock deadlock ", "" }, { support.run_script [[
      local tram = require "tram"
      for _ = 1, 3 do
        local start = tram.promise()
        for _ = 1, 1000 do tram.spawn(start.join, start) end
        start:resolve()
        local never = tram.promise()
        io.write(select(2, pcall(never.join, never)):match "deadlock", " ")
      end
    ]] })
  end)
end)
