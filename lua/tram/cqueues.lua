--- `require "tram.cqueues"`: from then on, a cqueues coroutine that blocks in Tram parks only itself.
---
--- While a controller has such coroutines, or there are tasks, it also has a driver: a coroutine that
--- polls Tram's descriptor and steps.
local cqueues = require "cqueues"
local condition = require "cqueues.condition"
local loop = require("tram").loop()

local doorbell = { pollfd = loop.pollfd(), events = "r" }

---@class tram.cqueues.Driver
---@field waiters integer
---@field changed userdata  a cqueues condition

---@type table<userdata, tram.cqueues.Driver>
local drivers = setmetatable({}, { __mode = "k" })

local function drive(driver)
  local timeout, tasks = loop.step()
  while driver.waiters > 0 or tasks > 0 do
    cqueues.poll(doorbell, driver.changed, timeout or doorbell)
    timeout, tasks = loop.step()
  end
  drivers[cqueues.running()] = nil
end

--- Has the running controller's driver step soon, and returns it.
---@return tram.cqueues.Driver?
local function alert_driver()
  local controller = cqueues.running()
  if not controller then return nil end
  if not drivers[controller] then
    drivers[controller] = { waiters = 0, changed = condition.new() }
    controller:wrap(drive, drivers[controller])
  end
  drivers[controller].changed:signal()
  return drivers[controller]
end

loop.on_task(alert_driver)

loop.adopt {
  running = cqueues.running,
  waiter = function()
    local roused = condition.new()
    local function sleep(briefly)
      if briefly then return cqueues.poll(0) end
      local driver = alert_driver()
      driver.waiters = driver.waiters + 1
      cqueues.poll(roused)
      driver.waiters = driver.waiters - 1
      if driver.waiters == 0 then driver.changed:signal() end
    end
    return sleep, function() roused:signal() end
  end,
}

local function release_ended(...)
  loop.release_ended()
  return ...
end

local step
step = cqueues.interpose("step", function(...) return release_ended(step(...)) end)

return {}
