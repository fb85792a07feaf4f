-- Helpers for the specs of tasks, cancellation and event loops. Lanes load this module too.
local tram = require "tram"
local support = require "spec.lua.support"

local tasks = {}

-- Starts `f(...)` as a task, and returns the task once it sleeps.
function tasks.sleeper(f, ...)
  local sleeps = tram.stats().sleeps
  local task = tram.go(f, ...)
  support.spin_until(function()
    coroutine.yield()
    if task:status() == "failed" then support.finish(task) end
    return tram.stats().sleeps > sleeps
  end, "the task to sleep")
  return task
end

-- Has another lane call `f(...)` once one more transaction sleeps.
function tasks.when_asleep(f, ...)
  return tram.spawn(function(sleeps, ...)
    support.spin_until(function() return tram.stats().sleeps > sleeps end, "a sleeper")
    return f(...)
  end, tram.stats().sleeps, ...)
end

local closing = load [[
  local setmetatable = setmetatable
  return function(cleanup, f, ...)
    local _ <close> = setmetatable({}, { __close = function() cleanup() end })
    return f(...)
  end
]]

-- `closing(cleanup, f, ...)` calls `f(...)` with `cleanup` as a __close handler. It is nil in a Lua
-- that has none.
tasks.closing = closing and closing()

-- Every way to block for ever. The argument is a lock that someone else holds.
tasks.waits = {
  take = function() tram.queue():take() end,
  put = function() support.queue_of({ 1 }, 1):put(2) end,
  select = function() tram.select { tram.queue(), tram.queue() } end,
  retry = function() support.when_set(tram.var()) end,
  await = function() tram.atomic(tram.await, tram.var()) end,
  wait_pred = function() tram.wait_pred(function(v) return v:get() end, tram.var()) end,
  wait_until = function() tram.var(0):wait_until(">", 0) end,
  within = function() tram.within(1e6, support.when_set, tram.var()) end,
  sleep = function() tram.sleep(1e6) end,
  semaphore = function() tram.semaphore(0):acquire() end,
  barrier = function() tram.barrier(2):wait() end,
  join = function() tram.promise():join() end,
  lock = function(held) held:acquire() end,
  ["cond in a transaction"] = function() tram.cond():wait(tram.now) end,
  ["cond under a lock"] = function()
    local lock, cond = tram.lock(), tram.cond()
    lock:with(cond.wait, cond, lock)
  end,
}

return tasks
