--- `require "tram.nginx"`: from then on, blocking in a request, a timer or a light thread parks
--- only that.
---
--- It waits on a semaphore. Each worker has a driver: a timer that reads from a socket on which
--- Tram rings, and steps. A cosocket logs every timeout, so another light thread minds deadlines.
local ngx = rawget(_G, "ngx") or error("tram.nginx is for nginx's Lua module", 0)
if ngx.config.subsystem ~= "http" then error("tram.nginx is for nginx's http module", 0) end
if package.config:sub(1, 1) == "\\" then error("tram.nginx is not for Windows", 0) end

local ffi = require "ffi"
local get_request = require("resty.core.base").get_request
local semaphore = require "ngx.semaphore"
local tram = require "tram"

local running, spawn, kill = coroutine.running, ngx.thread.spawn, ngx.thread.kill

local LONG = 1e6 -- seconds; nginx has no way to wait for ever
local GRACE = 1 -- seconds for which timers and tasks may hold up a worker that is shutting down

local YIELDING_PHASES = { server_rewrite = true, rewrite = true, access = true, precontent = true,
  content = true, timer = true, ssl_client_hello = true, ssl_cert = true, ssl_session_fetch = true }

-- No cleanup of the request's runs after these. They cannot yield, so each ends before any step.
local LAST_PHASES = { log = true, init_worker = true, exit_worker = true }

local loop, private ---@type tram.Loop, table<string, function>

-- Requests ----------------------------------------------------------------------------------------

ffi.cdef [[
  struct tram_nginx_cleanup { void *handler, *data; };
  void *tram_nginx_add_cleanup(void *request, size_t size) __asm__("ngx_http_cleanup_add");
]]
local Handler = ffi.typeof "void (*)(void *)"

--- A request or a timer that has held or awaited something. It is the owner for its own coroutine.
---@class tram.nginx.Request
---@field notice userdata  which nginx gives when it frees the request
---@field owners table<table, true>  itself, and those of its light threads
---@field waits integer
---@field has_held? boolean

local requests = {} ---@type table<number, tram.nginx.Request>  by address

-- The owners of light threads, and of the generators that those have resumed.
local threads = setmetatable({}, { __mode = "k" })

local function new_request(pointer, address)
  local cleanup = ffi.cast("struct tram_nginx_cleanup *", ffi.C.tram_nginx_add_cleanup(pointer, 0))
  if cleanup == nil then error("not enough memory", 0) end
  local request = { owners = {}, waits = 0 }
  local notice, give = private.new_notice(function()
    if requests[address] == request then requests[address] = nil end
    for owner in pairs(request.owners) do loop.abandon(owner) end
  end)
  request.notice, requests[address] = notice, request
  if LAST_PHASES[ngx.get_phase()] then
    Handler(give)(notice)
  else
    cleanup.handler, cleanup.data = give, notice
  end
  return request
end

--- Returns the caller's owner, and its request.
local function find_owner(make)
  local pointer = get_request()
  local address = tonumber(ffi.cast("uintptr_t", pointer))
  local request = requests[address]
  if not request or private.is_given(request.notice) and not LAST_PHASES[ngx.get_phase()] then
    if not make then return nil end
    request = new_request(pointer, address)
  end
  local owner = threads[running() or false] or request
  if make then request.owners[owner] = true end
  return owner, request
end

--- The end of a request that has nothing to give up is not worth a step.
local function count_waits(request, change)
  request.waits = request.waits + change
  private.set_urgent(request.notice, request.has_held or request.waits > 0)
end

local function end_thread(owner)
  local _, request = find_owner(false)
  if request then request.owners[owner] = nil end
  loop.abandon(owner)
end

local function after_thread(owner, ok, ...)
  end_thread(owner)
  if not ok then error((...), 0) end
  return ...
end

local function thread_main(f, ...)
  local owner = {}
  threads[running()] = owner
  return after_thread(owner, pcall(f, ...))
end

local function after_kill(thread, ok, ...)
  if ok and threads[thread] then end_thread(threads[thread]) end
  return ok, ...
end

--- nginx resumes every coroutine itself, so only these can tell who is acting for whom.
local function follow_coroutines()
  local resume, wrap = coroutine.resume, coroutine.wrap

  function ngx.thread.spawn(f, ...)
    if type(f) ~= "function" then return spawn(f, ...) end
    return spawn(thread_main, f, ...)
  end

  function ngx.thread.kill(thread) return after_kill(thread, kill(thread)) end

  function coroutine.resume(co, ...) -- luacheck: ignore 122
    if type(co) == "thread" and coroutine.status(co) == "suspended" then
      threads[co] = threads[running() or false]
    end
    return resume(co, ...)
  end

  function coroutine.wrap(f) -- luacheck: ignore 122
    if type(f) ~= "function" then return wrap(f) end
    local co, owner
    local call = wrap(function(...)
      co = running()
      threads[co] = owner
      return f(...)
    end)
    return function(...)
      owner = threads[running() or false]
      if co then threads[co] = owner end
      return call(...)
    end
  end
end

-- The driver --------------------------------------------------------------------------------------

local blocked = 0

-- By their semaphores, what makes each blocked call raise; and the same for those in timers.
local sleepers, in_timers = {}, {} ---@type table<table, function>, table<table, function>

local driver ---@type { changed: table, deadline: number, tasks: integer }?  once it is running
local started_at, exits_at ---@type number?, number?
local is_watching = false

local function step()
  local timeout, tasks = loop.step()
  local deadline = timeout and tram.now() + timeout or math.huge
  driver.tasks = tasks
  if deadline < driver.deadline or exits_at then
    driver.deadline = deadline
    driver.changed:post(1)
  end
end

local function read_rings(socket)
  repeat
    local rings, problem = socket:receiveany(64)
    step()
  until not rings and problem ~= "timeout"
  driver.is_cut_off = true
  driver.changed:post(1)
end

--- Whether a worker that is shutting down has no more need of the driver.
local function is_finished()
  if not exits_at then return false end
  if tram.now() < exits_at then return blocked == 0 and driver.tasks == 0 end
  for _, give_up in pairs(in_timers) do give_up(tram.cancelled) end
  return blocked == 0
end

local function mind_deadlines()
  while true do
    local timeout, tasks = loop.step()
    local now = tram.now()
    driver.deadline, driver.tasks = timeout and now + timeout or math.huge, tasks
    if is_finished() or driver.is_cut_off then return end
    local time = math.min(driver.deadline, exits_at and exits_at > now and exits_at or now + LONG)
    ngx.update_time()
    driver.changed:wait(math.max(math.min(time - now, LONG), 0) + 0.001)
  end
end

local function connect(socket)
  local bell, name = private.listen(false)
  if not bell then return nil, name end
  local ok, problem = socket:connect("unix:" .. name)
  if ok then ok, problem = private.accept(bell) end
  if ok then return bell end
  private.close(bell)
  return nil, problem
end

local function drive()
  if driver then return end
  driver = { changed = semaphore.new(), deadline = math.huge, tasks = 0 }
  local socket = ngx.socket.tcp()
  socket:settimeout(LONG * 1000)
  local bell, failure = connect(socket)
  if bell then
    private.attach(bell)
    local reader = spawn(read_rings, socket)
    local ok, problem = pcall(mind_deadlines)
    failure = not ok and tostring(problem) or driver.is_cut_off and "it was closed" or nil
    kill(reader)
    socket:close()
    private.close(bell)
  end
  driver, started_at = nil, nil
  if not failure then return end
  failure = "tram.nginx has no socket to be woken by: " .. failure
  if not exits_at then ngx.log(ngx.ERR, failure) end
  for _, give_up in pairs(sleepers) do give_up(failure) end
end

--- nginx calls a pending timer early when the worker begins to shut down.
local function watch_for_exit(is_exiting)
  if not is_exiting and ngx.timer.at(LONG, watch_for_exit) then return end
  is_watching = false
  if not ngx.worker.exiting() then return end
  exits_at = tram.now() + GRACE
  loop.signal() -- nginx would not see to a semaphore now until something else woke it
end

--- nginx drops a timer if too many are running. So this is worth calling until there is a driver.
local function start_driver()
  if not is_watching and not exits_at then
    is_watching = true
    watch_for_exit(false)
  end
  if driver or started_at and tram.now() - started_at < 1 then return end
  local ok, problem = ngx.timer.at(0, drive)
  if not ok then error("tram.nginx cannot start its timer: " .. problem, 0) end
  started_at = tram.now()
end

-- What Tram asks ----------------------------------------------------------------------------------

local host = {}

function host.running()
  local is_in_request = get_request() ~= nil
  return is_in_request, is_in_request
end

function host.on_task()
  if not get_request() then return false end
  start_driver()
  return true
end

function host.owner(to_hold)
  local owner, request = find_owner(to_hold)
  if to_hold and not request.has_held then
    request.has_held = true
    count_waits(request, 0)
    if private.is_given(request.notice) then loop.signal() end
    if ngx.get_phase() ~= "exit_worker" then start_driver() end
  end
  return owner
end

--- A request yields only when it blocks, as it does in nginx's own calls.
function host.can_wait(is_blocked, is_yieldable)
  if not is_blocked then return false end
  local phase = ngx.get_phase()
  if YIELDING_PHASES[phase] then return is_yieldable end
  return false, ("nginx cannot suspend a request in its %s phase; give the call a timeout of 0, "
    .. "or make it from ngx.timer.at"):format(phase)
end

local spare ---@type table?  a semaphore

function host.waiter()
  start_driver()
  local owner, request = find_owner(true)
  local roused, is_roused, problem = spare or semaphore.new(), false, nil
  spare = nil
  local function give_up(reason)
    problem, sleepers[roused], in_timers[roused] = reason, nil, nil
    roused:post(1)
  end
  local function sleep()
    while not roused:wait(driver and LONG or 1) do start_driver() end
    if not is_roused then error(problem, 0) end
    if not problem then spare = roused end
  end
  blocked, sleepers[roused] = blocked + 1, give_up
  if ngx.get_phase() == "timer" then in_timers[roused] = give_up end
  count_waits(request, 1)
  return sleep, function()
    is_roused, blocked = true, blocked - 1
    sleepers[roused], in_timers[roused] = nil, nil
    count_waits(request, -1)
    roused:post(1)
  end, owner
end

loop = tram.loop(host)
private = loop.private
follow_coroutines()

return {}
