--- tram.loop: the interface for event loops. docs/tasks.md describes it.

---@type table<string, any>, table<string, any>
local core, runtime = ...
local error, next, setmetatable, tostring, type = error, next, setmetatable, tostring, type
local status_of = coroutine.status
local scheduler = core.scheduler ---@type tram.Scheduler

-- The owners of a loop's coroutines. Those that have never held anything share `nobody`.
local owners, nobody = setmetatable({}, { __mode = "k" }), core.new_owner()

-- Those of them that may hold a lock.
local holders = setmetatable({}, { __mode = "k" })

--- Returns the caller's owner and its controller, if the loop is running it.
local function find_owner(to_hold)
  local controller = scheduler.guests.running()
  if not controller then return nil end
  local co = core.root()
  if to_hold then owners[co] = owners[co] or core.new_owner() end
  -- At every call, since one that blocked on a lock gets it without asking again.
  if owners[co] then holders[co] = true end
  return owners[co] or nobody, controller
end

local function release_ended()
  if core.in_transaction() then return end
  for co in next, holders do
    if status_of(co) == "dead" then core.end_owner(owners[co]) end
    if not core.holds_locks(owners[co]) then holders[co] = nil end
  end
end

local NEVER_READY = {}

local function step()
  if scheduler.current or core.in_transaction() then
    error("the event loop cannot step from inside a task or a transaction", 2)
  end
  if scheduler.run_round(NEVER_READY) then core.ring() end
  return core.time_left(), scheduler.tasks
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
  if host.running and scheduler.guests then
    return "this Lua state has a loop with coroutines of its own already"
  end
end

---@param host? tram.LoopHost
---@return tram.Loop
function runtime.loop(host)
  if host == nil then host = {} end
  local problem = check_host(host)
  if problem then error("bad argument #1 to 'loop' (" .. problem .. ")", 0) end
  local loop = { pollfd = core.pollfd(), step = step, release_ended = release_ended }
  scheduler.hosts[#scheduler.hosts + 1] = host
  if host.running then
    scheduler.guests = host
    core.set_owner_hook(find_owner)
    core.set_in_use(true)
  end
  return loop
end
