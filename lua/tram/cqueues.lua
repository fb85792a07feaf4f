--- `require "tram.cqueues"`: from then on, blocking in a cqueues coroutine parks only that.
---
--- While a controller has blocked coroutines, or there are tasks, it also has a driver: a coroutine
--- that polls Tram's descriptor and steps.
local cqueues = require "cqueues"
local tram = require "tram"

local unpack = rawget(table, "unpack") or rawget(_G, "unpack")

local host = { running = cqueues.running }
local loop, condition ---@type tram.Loop, table

--- By controller. A driver does not refer to its controller, which can thus be collected.
---@type table<userdata, { blocked: integer }>
local drivers = setmetatable({}, { __mode = "k" })

local changed ---@type userdata  a condition that has every driver step

--- A poll that a task has just asked for. The driver makes it at once, so that nothing it waits for
--- can happen unseen, and leaves the driving to a new coroutine.
local request ---@type function?

--- For each coroutine that polls for a task, what lets the task go on.
local pollers = setmetatable({}, { __mode = "k" })

local function drive(driver)
  local doorbell = { pollfd = loop.pollfd, events = "r" }
  local timeout, tasks = loop.step()
  while not request and (driver.blocked > 0 or tasks > 0) do
    cqueues.poll(doorbell, changed, timeout)
    timeout, tasks = loop.step()
  end
  if request then
    local poll = request
    request = nil
    cqueues.running():wrap(drive, driver)
    return poll()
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

local function has_any(...)
  for i = 1, select("#", ...) do
    if select(i, ...) ~= nil then return true end
  end
  return false
end

--- A task has called cqueues.poll. With nothing to wait for, that only gives the others a turn.
function host.on_yield(go_on, marker, ...)
  if marker ~= cqueues._POLL or not has_any(...) then return nil end
  local interrupted, is_interrupted = condition.new(), false
  local function report(...)
    if is_interrupted then go_on() else go_on(...) end
  end
  local objects = { n = select("#", ...), ... }
  request = function()
    pollers[coroutine.running()] = go_on
    report(cqueues.poll(interrupted, unpack(objects, 1, objects.n)))
  end
  return function()
    is_interrupted = true
    interrupted:signal()
  end
end

-- This comes before cqueues' other modules, some of which keep coroutine.resume in a local.
loop = tram.loop(host)
condition = require "cqueues.condition"
changed = condition.new()

--- The coroutines of `wrap` that have returned in this step. One that fails is among its results.
local returned = {} ---@type thread[]

local function run_and_report(f, ...)
  local co = coroutine.running()
  loop.private.will_report(co)
  f(...)
  returned[#returned + 1] = co
end

local wrap
wrap = cqueues.interpose("wrap", function(self, f, ...)
  if type(f) ~= "function" then return wrap(self, f, ...) end
  return wrap(self, run_and_report, f, ...)
end)

--- If cqueues has refused a task's poll, it reports that as for a coroutine, and the task goes on.
local function after_step(ok, ...)
  local failed = not ok and select(3, ...)
  if type(failed) == "thread" then loop.abandon(failed) end
  while returned[1] do loop.abandon(table.remove(returned)) end
  loop.release_ended()
  local go_on = pollers[failed or false]
  if go_on then go_on() end
  return ok, ...
end

local step
step = cqueues.interpose("step", function(...) return after_step(step(...)) end)

return {}
