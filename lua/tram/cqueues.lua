--- `require "tram.cqueues"`: from then on, blocking in a cqueues coroutine parks only that.
---
--- While a controller has blocked coroutines, or there are tasks, it also has a driver: a coroutine
--- that polls Tram's descriptor and steps.
local cqueues = require "cqueues"
local tram = require "tram"

local host = { running = cqueues.running }
local loop, condition ---@type tram.Loop, table

--- For each controller that has a driver, how many of its coroutines are blocked.
---@type table<userdata, integer>
local blocked = setmetatable({}, { __mode = "k" })

local changed ---@type userdata  a condition that has every driver step

local function drive(controller)
  local doorbell = { pollfd = loop.pollfd, events = "r" }
  local timeout, tasks = loop.step()
  while blocked[controller] > 0 or tasks > 0 do
    cqueues.poll(doorbell, changed, timeout)
    timeout, tasks = loop.step()
  end
  blocked[controller] = nil
  changed:signal() -- the other drivers may be waiting for tasks that this one has finished
end

function host.on_task()
  local controller = cqueues.running()
  if controller and not blocked[controller] then
    blocked[controller] = 0
    controller:wrap(drive, controller)
  end
  changed:signal()
  return controller
end

function host.waiter()
  local roused, controller = condition.new(), host.on_task()
  local is_roused = false
  blocked[controller] = blocked[controller] + 1
  local function sleep()
    while not is_roused do cqueues.poll(roused) end
  end
  return sleep, function()
    is_roused, blocked[controller] = true, blocked[controller] - 1
    roused:signal()
    if blocked[controller] == 0 then changed:signal() end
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
