--- `require "tram.cqueues"`: from then on, blocking in a cqueues coroutine parks only that.
---
--- While a controller has blocked coroutines, or there are tasks, it also has a driver: a coroutine
--- that polls Tram's descriptor and steps.
local cqueues = require "cqueues"
local tram = require "tram"

local host = { running = cqueues.running }
local loop, condition ---@type tram.Loop, table

--- By controller. A driver does not refer to its controller, which can thus be collected.
---@type table<userdata, { blocked: integer }>
local drivers = setmetatable({}, { __mode = "k" })

local changed ---@type userdata  a condition that has every driver step

local function drive(driver)
  local doorbell = { pollfd = loop.pollfd, events = "r" }
  local timeout, tasks = loop.step()
  while driver.blocked > 0 or tasks > 0 do
    cqueues.poll(doorbell, changed, timeout)
    timeout, tasks = loop.step()
  end
  drivers[cqueues.running()] = nil
  changed:signal() -- the other drivers may be waiting for tasks that this one has finished
end

--- Returns the running controller's driver.
function host.on_task()
  local controller = cqueues.running()
  if not controller then return nil end
  if not drivers[controller] then
    drivers[controller] = { blocked = 0 }
    controller:wrap(drive, drivers[controller])
  end
  changed:signal()
  return drivers[controller]
end

function host.waiter()
  local roused, is_roused, driver = condition.new(), false, host.on_task()
  driver.blocked = driver.blocked + 1
  local function sleep()
    while not is_roused do cqueues.poll(roused) end
  end
  return sleep, function()
    is_roused, driver.blocked = true, driver.blocked - 1
    roused:signal()
    if driver.blocked == 0 then changed:signal() end
  end
end

--- A task has called cqueues.poll, so a coroutine polls for it.
function host.on_yield(go_on, marker, ...)
  if marker ~= cqueues._POLL then return nil end
  local interrupted, is_interrupted = condition.new(), false
  local function report(...)
    if is_interrupted then go_on() else go_on(...) end
  end
  cqueues.running():wrap(function(...)
    if is_interrupted then return go_on() end
    report(cqueues.poll(interrupted, ...))
  end, ...)
  return function()
    is_interrupted = true
    interrupted:signal()
  end
end

-- This comes before cqueues' other modules, some of which keep coroutine.resume in a local.
loop = tram.loop(host)
condition = require "cqueues.condition"
changed = condition.new()

local function release_ended(...)
  loop.release_ended()
  return ...
end

local step
step = cqueues.interpose("step", function(...) return release_ended(step(...)) end)

return {}
