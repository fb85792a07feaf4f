--- tram.loop: the interface for event loops. docs/tasks.md describes it.

---@type table<string, any>, table<string, any>
local native, exports = ...
local error, next, setmetatable, tostring, type = error, next, setmetatable, tostring, type
local status_of = coroutine.status
local scheduler = exports.scheduler ---@type tram.Scheduler

-- The contexts of a loop's coroutines. Those that have never held anything share `nobody`.
local contexts, nobody = setmetatable({}, { __mode = "k" }), native.new_context()

-- Those of them that may hold a lock.
local holders = setmetatable({}, { __mode = "k" })

--- Returns the caller's context and its controller, if the loop is running it.
local function find_context(to_hold)
  local controller = scheduler.host.running()
  if not controller then return nil end
  local co = native.root()
  if to_hold then contexts[co] = contexts[co] or native.new_context() end
  -- At every call, since one that blocked on a lock gets it without asking again.
  if contexts[co] then holders[co] = true end
  return contexts[co] or nobody, controller
end

local function release_ended()
  if native.in_transaction() then return end
  for co in next, holders do
    if status_of(co) == "dead" then native.release_locks(contexts[co]) end
    if not native.holds_locks(contexts[co]) then holders[co] = nil end
  end
end

local NEVER_READY = {}

local function step()
  if scheduler.current or native.in_transaction() then
    error("the event loop cannot step from inside a task or a transaction", 2)
  end
  if scheduler.run_round(NEVER_READY) then native.signal() end
  return native.time_left(), scheduler.tasks
end

local HOOKS = { on_task = true, running = true, waiter = true, on_yield = true }

local function check_host(host)
  if type(host) ~= "table" then return "table expected, got " .. type(host) end
  for name, hook in next, host do
    if not HOOKS[name] then return "unknown hook '" .. tostring(name) .. "'" end
    if type(hook) ~= "function" then return "'" .. name .. "' is not a function" end
  end
  if (host.running or host.waiter or host.on_yield) and not (host.running and host.waiter) then
    return "a loop with coroutines of its own needs both 'running' and 'waiter'"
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
  local loop = { pollfd = native.pollfd(), step = step, release_ended = release_ended }
  scheduler.hosts[#scheduler.hosts + 1] = host
  if host.running then
    scheduler.host = host
    native.set_context_finder(find_context)
    native.enable_parking(true)
  end
  return loop
end
