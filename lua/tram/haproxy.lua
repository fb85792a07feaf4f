--- `require "tram.haproxy"`: from then on, blocking in an action, a service or one of HAProxy's
--- tasks parks only that.
---
--- One of HAProxy's coroutines can wake another only through a socket. So each that blocks connects
--- to a bell of its own and reads. So does a driver, which steps when Tram rings, and rings theirs.
--- HAProxy may switch coroutines between any two instructions, except under `unyielding`.
local core = rawget(_G, "core") or error("tram.haproxy is for HAProxy", 0)
local tram = require "tram"

-- HAProxy does not say when it aborts a coroutine or begins to stop. So while there is something
-- that depends on either, it is looked for this often.
local SECONDS_BETWEEN_CHECKS = 0.25

-- A socket keeps a stopping process alive, so then what no client awaits takes naps instead.
local NAP_MILLISECONDS = 10

local loop, private, unyielding ---@type tram.Loop, table<string, function>, function

-- What each coroutine is running, if that was registered after this module was loaded.
local kinds = setmetatable({}, { __mode = "k" }) ---@type table<thread, string>
local CANNOT_YIELD = { fetches = "a sample fetch", converters = "a converter" }
local HAS_CLIENT = { action = true, service = true, cli = true }

local function conclude(co, ok, ...)
  kinds[co] = nil
  unyielding(loop.abandon, co)
  if not ok then error((...), 0) end
  return ...
end

local function follow(kind, position)
  local register = core["register_" .. kind]
  core["register_" .. kind] = function(...)
    local arguments = table.pack(...)
    local f = arguments[position]
    if type(f) == "function" then
      arguments[position] = function(...)
        local co = coroutine.running()
        kinds[co] = kind
        return conclude(co, pcall(f, ...))
      end
    end
    return register(table.unpack(arguments, 1, arguments.n))
  end
end

local register_task = core.register_task

-- Sleeping ----------------------------------------------------------------------------------------

---@class tram.haproxy.Sleeper
---@field bell? userdata
---@field has_client? boolean
---@field is_roused? boolean

-- A socket goes with its coroutine, which HAProxy collects as it aborts it. Otherwise it would
-- keep the process from stopping.
local sockets, running = setmetatable({}, { __mode = "k" }), coroutine.running

local is_stopping, has_warned = false, false

local function disconnect(sleeper)
  if sockets[running()] then sockets[running()]:close() end
  if sleeper.bell then private.close(sleeper.bell) end
  sockets[running()], sleeper.bell = nil, nil
end

local function needs_nap(sleeper) return is_stopping and not sleeper.has_client end

local function connect(sleeper)
  local bell, name, is_abstract = private.listen(true)
  local ok, problem = bell, name
  if bell then
    sleeper.bell, sockets[running()] = bell, core.tcp()
    ok, problem = sockets[running()]:connect((is_abstract and "abns@" or "unix@") .. name)
  end
  if ok then ok, problem = private.accept(bell) end
  if ok then return true end
  disconnect(sleeper)
  if not has_warned then
    has_warned = true
    core.Warning("tram.haproxy has no socket to be woken by, and so polls: " .. tostring(problem))
  end
end

--- Returns after the next ring, or sooner.
local function doze(sleeper)
  if not sockets[running()] then return core.msleep(NAP_MILLISECONDS) end
  if not needs_nap(sleeper) and not sockets[running()]:receive(1) then disconnect(sleeper) end
end

--- Returns whether it has just connected.
local function prepare(sleeper)
  if needs_nap(sleeper) then return disconnect(sleeper) end
  return not sockets[running()] and connect(sleeper)
end

local function ring(sleeper)
  local bell = sleeper.bell
  if bell then private.ring(bell) end
end

-- The driver --------------------------------------------------------------------------------------

local blocked, with_clients, tasks = 0, 0, 0
local without_clients = {} ---@type table<tram.haproxy.Sleeper, true>
local driver ---@type tram.haproxy.Sleeper?
local alarm, is_checking, is_check_due = math.huge, false, false

local function sound_alarm()
  local time = alarm
  if time == math.huge then return end
  core.msleep(math.ceil(math.min(math.max(time - tram.now(), 0.001), 3600) * 1000))
  if alarm == time then alarm = math.huge end
  loop.signal()
end

local function set_alarm(time)
  if time >= alarm then return end
  alarm = time
  register_task(sound_alarm)
end

-- HAProxy's coroutines, which it keeps in the registry, as they were at the last check.
local alive = {} ---@type table<thread, true>

--- Returns whether to check again.
local function check()
  for _, value in pairs(debug.getregistry()) do
    if type(value) == "thread" then alive[value] = true end
  end
  local has_holders = loop.release_ended()
  alive = {}
  if not is_stopping and (next(without_clients) or tasks > 0) and core.get_info().Stopping == 1 then
    is_stopping = true
    for sleeper in pairs(without_clients) do ring(sleeper) end
    loop.signal()
  end
  is_checking = has_holders or not is_stopping and (next(without_clients) ~= nil or tasks > 0)
  return is_checking
end

local function keep_checking()
  repeat core.msleep(math.floor(SECONDS_BETWEEN_CHECKS * 1000)) until not unyielding(check)
end

local function start_checking()
  is_check_due = false
  if is_checking then return end
  is_checking = true
  register_task(keep_checking)
end

--- Returns whether the driver goes on. It lingers, since the next request is likely to need it.
local function step(self)
  local timeout
  timeout, tasks = loop.step()
  local now = tram.now()
  self.has_client = with_clients > 0
  self.ends_at = blocked + tasks == 0 and (self.ends_at or now + SECONDS_BETWEEN_CHECKS) or nil
  if self.ends_at and now >= self.ends_at then
    driver = nil
    return false
  end
  if tasks > 0 and not is_stopping then start_checking() end
  set_alarm(math.min(timeout and now + timeout or math.huge, self.ends_at or math.huge))
  return true
end

local function drive()
  local self = driver
  while true do
    -- HAProxy 2.6.12 crashes if its last act is to close two connections. So this goes last.
    if sockets[running()] and needs_nap(self) then core.msleep(NAP_MILLISECONDS) end
    if prepare(self) then private.attach(self.bell) end
    if not unyielding(step, self) then return disconnect(self) end
    doze(self)
  end
end

local function start_driver()
  if driver then return end
  driver = {}
  register_task(drive)
end

-- What Tram asks ----------------------------------------------------------------------------------

local host = {}

function host.running()
  local _, is_main = coroutine.running()
  return not is_main, not is_main
end

--- HAProxy's calls do not work in a generator.
local function can_call_haproxy()
  return private.has_extra_space() or select(2, coroutine.running())
end

function host.on_task()
  if can_call_haproxy() then unyielding(start_driver) end
  return driver ~= nil
end

function host.owner(to_hold)
  if not to_hold then return end
  if can_call_haproxy() then start_checking() else is_check_due = true end
end

function host.has_ended(co) return not alive[co] or coroutine.status(co) == "dead" end

--- HAProxy sees to it that its coroutines take turns.
function host.can_wait(is_blocked, is_yieldable)
  local what = CANNOT_YIELD[kinds[coroutine.running()] or false]
  if not what then return is_blocked and is_yieldable and private.has_extra_space() end
  return false, ("HAProxy cannot suspend %s; give the call a timeout of 0, or make it in an action")
    :format(what)
end

local function count(sleeper, change)
  blocked = blocked + change
  if sleeper.has_client then
    with_clients = with_clients + change
  else
    without_clients[sleeper] = change > 0 or nil
  end
end

local function begin_wait(sleeper)
  start_driver()
  count(sleeper, 1)
  if is_check_due or not sleeper.has_client then start_checking() end
end

function host.waiter()
  local sleeper = { has_client = HAS_CLIENT[kinds[coroutine.running()] or false] }
  unyielding(begin_wait, sleeper)
  local function sleep()
    while not sleeper.is_roused do
      prepare(sleeper)
      if not sleeper.is_roused then doze(sleeper) end
    end
    disconnect(sleeper)
  end
  return sleep, function()
    sleeper.is_roused = true
    count(sleeper, -1)
    ring(sleeper)
  end
end

loop = tram.loop(host)
private = loop.private
unyielding = private.unyielding

follow("action", 3)
follow("service", 3)
follow("cli", 3)
follow("task", 1)
follow("fetches", 2)
follow("converters", 2)

return {}
