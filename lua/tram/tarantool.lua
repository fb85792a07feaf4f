--- `require "tram.tarantool"`: from then on, blocking in a fiber parks only that.
---
--- While fibers are blocked, or there are tasks, a driver fiber waits for Tram's descriptor and
--- steps. It ends when there is nothing to wait for, so it keeps no program from exiting.
local fiber = require "fiber"
local socket = require "socket"
local tram = require "tram"

-- Tarantool does not say when a fiber ends, so while one holds a lock, the driver looks this often.
local SECONDS_BETWEEN_CHECKS = 0.1

local loop ---@type tram.Loop
local driver ---@type table?  a fiber
local blocked, has_tasks, may_have_holders, next_check = 0, false, false, 0

--- A task may switch fibers. So the step gets one to itself, and if that is held up, another does.
local function step()
  if not has_tasks then return loop.step() end
  local is_done, timeout, tasks
  repeat
    local is_late = false
    fiber.create(function()
      local seconds, count = loop.step()
      if is_late then return loop.signal() end
      is_done, timeout, tasks = true, seconds, count
    end)
    is_late = true
  until is_done
  return timeout, tasks
end

--- A script that ends while a fiber is waiting for an event never exits. A server need not.
local function has_to_check()
  return may_have_holders and (blocked > 0 or has_tasks or type(rawget(_G, "box").cfg) == "table")
end

local function drive()
  while true do
    if may_have_holders and tram.now() >= next_check then
      may_have_holders, next_check = loop.release_ended(), tram.now() + SECONDS_BETWEEN_CHECKS
    end
    local timeout, tasks = step()
    has_tasks = tasks > 0
    if has_to_check() then
      timeout = math.min(timeout or math.huge, math.max(next_check - tram.now(), 0))
    elseif blocked == 0 and not has_tasks then
      break
    end
    socket.iowait(loop.pollfd, "R", timeout)
  end
  driver = nil
end

local function start_driver()
  if driver then return end
  driver = fiber.new(drive)
  driver:name "tram"
end

local host = {}

function host.running() return true, true end

--- Between two Tram calls a fiber does not yield, since that would end its database transaction.
function host.can_wait(is_blocked) return is_blocked end

function host.on_task()
  has_tasks = true
  start_driver()
  return true
end

--- A fiber that serves clients goes on to other requests, but its storage is each one's own.
local function owner(make)
  local self = fiber.self()
  local storage = self.storage
  if make and not storage[host] then storage[host] = { fiber = self } end
  return storage[host]
end

function host.owner(to_hold)
  if to_hold and not may_have_holders then
    may_have_holders = true
    start_driver()
    loop.signal()
  end
  return owner(to_hold)
end

function host.has_ended(self)
  return self.fiber:status() == "dead" or self.fiber.storage[host] ~= self
end

function host.waiter()
  local roused, is_roused = fiber.cond(), false
  blocked = blocked + 1
  start_driver()
  local function sleep()
    while not is_roused do
      roused:wait()
      if not is_roused then driver:wakeup() end -- so that it can end before the script does
      fiber.testcancel()
    end
  end
  return sleep, function()
    is_roused, blocked = true, blocked - 1
    roused:signal()
  end, owner(true)
end

loop = tram.loop(host)

return {}
