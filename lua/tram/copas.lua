--- `require "tram.copas"`: from then on, blocking in a copas thread parks only that.
---
--- While threads are blocked, or there are tasks, a driver thread reads from Tram's descriptor as
--- if that were a socket, and steps. For a deadline, an alarm thread sleeps and then wakes it.
local copas = require "copas"
local tram = require "tram"

local loop ---@type tram.Loop
local current ---@type thread?  the copas thread that is running
local blocked, driver, alarm = 0, nil, nil

-- The threads that have held or awaited something; and those of them to give up when they yield.
local owners, removed = setmetatable({}, { __mode = "k" }), setmetatable({}, { __mode = "k" })

-- Following copas' threads ------------------------------------------------------------------------

local function abandon(thread)
  if not owners[thread] then return end
  owners[thread] = nil
  loop.abandon(thread)
end

local function after_resume(thread, previous, ...)
  current = previous
  if removed[thread] or coroutine.status(thread) == "dead" then abandon(thread) end
  return ...
end

--- Copas tells nobody which of its threads is running, but resumes them all through one variable,
--- which its own debugging replaces too.
local function follow_resumes(holder)
  for i = 1, debug.getinfo(holder, "u").nups do
    local name, resume = debug.getupvalue(holder, i)
    if name == "coroutine_resume" then
      return debug.setupvalue(holder, i, function(thread, ...)
        local previous = current
        current = thread
        return after_resume(thread, previous, resume(thread, ...))
      end)
    end
  end
  error("tram.copas needs copas 4, with its debugging information", 0)
end

local function call_after(library, name, f)
  local original = library[name]
  library[name] = function(...)
    original(...)
    f(...)
  end
end

local function remove(thread)
  if not owners[thread or false] then return end
  if coroutine.status(thread) == "suspended" then abandon(thread) else removed[thread] = true end
end

-- Driving -----------------------------------------------------------------------------------------

--- Copas waits for it to be readable each time that it has nothing.
local doorbell = { close = function() end }

function doorbell.getfd() return loop.pollfd end
function doorbell.dirty() return false end

function doorbell:receive()
  self.has_waited = not self.has_waited
  if self.has_waited then return nil, "timeout" end
  return true
end

local function set_alarm(timeout)
  local time = timeout and tram.now() + timeout
  if alarm and time and alarm.time <= time then return end
  if alarm then copas.removethread(alarm.thread) end
  alarm = time and { time = time }
  if not alarm then return end
  local own = alarm
  own.thread = copas.addnamedthread("tram alarm", function()
    if alarm == own then copas.pause(time - tram.now()) end
    if alarm == own then alarm = nil end
    loop.signal()
  end)
end

local function drive()
  local timeout, tasks = loop.step()
  while blocked > 0 or tasks > 0 do
    set_alarm(timeout)
    copas.receive(doorbell)
    timeout, tasks = loop.step()
  end
  set_alarm(nil)
  driver = nil
end

local host = {}

function host.on_task()
  driver = driver or copas.addnamedthread("tram", drive)
  return true
end

function host.running() return current ~= nil, current == coroutine.running() end

function host.owner(to_hold)
  if to_hold then owners[current] = true end
  return current
end

function host.waiter()
  local thread, is_roused, is_asleep = host.owner(true), false, false
  host.on_task()
  blocked = blocked + 1
  local function sleep()
    is_asleep = true
    while not is_roused do copas.pauseforever() end
  end
  return sleep, function()
    is_roused, blocked = true, blocked - 1
    if is_asleep and owners[thread] then copas.wakeup(thread) end
  end, thread
end

local stop_debugging = copas.debug and copas.debug.stop or function() end
follow_resumes(stop_debugging)
loop = tram.loop(host)

call_after(copas.debug, "start", function() follow_resumes(stop_debugging) end)
call_after(copas.debug, "stop", function() follow_resumes(stop_debugging) end)
call_after(copas, "removethread", remove)
if copas.cancelall then
  call_after(copas, "cancelall", function()
    driver, alarm, doorbell.has_waited = nil, nil, false
    for thread in pairs(owners) do remove(thread) end
  end)
end

return {}
