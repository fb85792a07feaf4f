--- tram.loop: the interface for event loops. docs/tasks.md describes it.

---@type table<string, any>, table<string, any>
local native, exports = ...
local error, next, select, setmetatable, tostring, type =
  error, next, select, setmetatable, tostring, type
local status_of = coroutine.status
local scheduler = exports.scheduler ---@type tram.Scheduler

-- The contexts of a loop's coroutines. Those that have never held anything share `nobody`.
local contexts, nobody = setmetatable({}, { __mode = "k" }), native.new_context()

-- Those of them that may hold a lock; but not those whose ends the adapter has promised to report.
local holders, reported = setmetatable({}, { __mode = "k" }), setmetatable({}, { __mode = "k" })

--- Returns the caller's context and its controller, if the loop is running it.
local function find_context(to_hold)
  local host = scheduler.host
  local controller = host.running()
  if not controller then return nil end
  local owner = host.owner and host.owner(to_hold) or native.root()
  if to_hold then contexts[owner] = contexts[owner] or native.new_context() end
  -- At every call, since one that blocked on a lock gets it without asking again.
  if contexts[owner] and not reported[owner] then holders[owner] = true end
  return contexts[owner] or nobody, controller
end

-- By context, the tasks of its latest tram.run. HAProxy may collect a request that it has aborted
-- before its adapter can tell.
local runs = setmetatable({}, { __mode = "k" })
local Run = { __gc = function(run) native.cancel_group(run.members) end }

--- Has those tasks cancelled if the caller is a request, and is aborted.
---@param group tram.Group
function scheduler.tie_to_caller(group)
  local context = find_context(true)
  if context then runs[context] = setmetatable({ members = group.members }, Run) end
end

local function abandon(owner)
  local parked, context = scheduler.waits[owner], contexts[owner]
  if not (parked or context) then return end
  if native.in_transaction() then return native.later(function() abandon(owner) end) end
  scheduler.waits[owner], holders[owner] = nil, nil
  if parked then native.abandon(parked) end
  if not context then return end
  if runs[context] then native.cancel_group(runs[context].members) end
  native.release_guards(context, parked ~= nil)
  native.release_locks(context)
end

local function is_dead(owner) return type(owner) == "thread" and status_of(owner) == "dead" end

local function release_ended()
  if native.in_transaction() then return next(holders) ~= nil end
  for owner in next, holders do
    if (scheduler.host.has_ended or is_dead)(owner) then
      abandon(owner)
    elseif not (scheduler.waits[owner] or native.holds_locks(contexts[owner])) then
      holders[owner] = nil
    end
  end
  return next(holders) ~= nil
end

--- What a task's coroutine.yield is to return, once the loop has said; and how to hurry the loop.
---@alias tram.Request { reply?: table, interrupt?: function }

--- A task has yielded `...`, perhaps to wait for something in the loop.
---@param task tram.TaskRecord
function exports.yielded_to_host(task, ...)
  local request = {} ---@type tram.Request
  local function go_on(...)
    if task.request ~= request or request.reply then return end
    request.reply = { n = select("#", ...), ... }
    native.wake(task.context)
  end
  task.request = request
  request.interrupt = scheduler.host.on_yield(go_on, ...) or nil
  if request.interrupt then native.break_off() else native.wake(task.context) end
end

--- Such a task has been woken. Returns whether it is to be resumed, and with what.
---@param task tram.TaskRecord
function exports.host_reply(task)
  local request = task.request
  if request and request.interrupt and not request.reply then
    if native.is_cancelled(task.context) then request.interrupt() end
    return false
  end
  task.request = nil
  if request and request.reply then return true, native.unpack(request.reply) end
  return true
end

local function step()
  if native.current() or native.in_transaction() then
    error("the event loop cannot step from inside a task or a transaction", 2)
  end
  if native.step() then native.signal() end
  return native.outlook()
end

-- Whether each is about the loop's own coroutines.
local HOOKS = { on_task = false, running = true, waiter = true, on_yield = true, owner = true,
  has_ended = true, can_wait = true }

-- Only for the adapters that come with Tram; see loop_bell.c and host_call.c.
local private = native.for_adapters
private.unyielding, private.has_extra_space = native.unyielding, native.has_extra_space
local Loop = { __index = { private = private } }

--- The adapter will call `abandon` when the owner ends, so `release_ended` need not look at it.
function private.will_report(owner) reported[owner] = true end

local function check_host(host)
  if type(host) ~= "table" then return "table expected, got " .. type(host) end
  for name, hook in next, host do
    if HOOKS[name] == nil then return "unknown hook '" .. tostring(name) .. "'" end
    if type(hook) ~= "function" then return "'" .. name .. "' is not a function" end
    if HOOKS[name] and not (host.running and host.waiter) then
      return "a loop with coroutines of its own needs both 'running' and 'waiter'"
    end
  end
  if host.running and scheduler.host then
    return "this Lua state has a loop with coroutines of its own already"
  end
end

---@param host? tram.LoopHost
---@return tram.Loop
function exports.loop(host)
  if host == nil then host = {} end
  local problem = check_host(host)
  if problem then error("bad argument #1 to 'loop' (" .. problem .. ")", 0) end
  local loop = { pollfd = native.pollfd(), step = step, signal = native.signal,
    release_ended = release_ended, abandon = abandon }
  scheduler.hosts[#scheduler.hosts + 1] = host
  if host.running then
    native.set_host(host.on_yield ~= nil, find_context)
    scheduler.host = host
  end
  return setmetatable(loop, Loop)
end
