--- What the three files that follow (park.lua, task.lua and loop.lua) share. They are one script.

---@type table<string, any>, table<string, any>
local native, exports = ...
local type = type

---@class tram.Scheduler
---@field hosts tram.LoopHost[]    the event loops
---@field host? tram.LoopHost      the one whose own coroutines may block
---@field ignores_ctrl_c? boolean  while cleaning up after it
---@field interruption? string     Ctrl-C's error, if a task has caught it
---@field tie_to_caller fun(group: tram.Group)  see loop.lua
---@field waits table<any, userdata>  the parked call of each of that host's owners
local scheduler = { hosts = {}, waits = setmetatable({}, { __mode = "k" }) }
exports.scheduler = scheduler

--- Tells the event loops that there is a task to run, and returns whether any will.
---@return boolean
function scheduler.alert_hosts()
  local hosts, found = scheduler.hosts, false
  for i = 1, #hosts do found = not hosts[i].on_task or hosts[i].on_task() or found end
  return found
end

local core = rawget(native.globals, "core") -- HAProxy's
native.set_up_host_calls(coroutine.yield, type(core) == "table" and rawget(core, "register_action"))

--- On LuaJIT, Ctrl-C raises in whichever coroutine is running, and only its message gives it away.
function scheduler.is_stray_ctrl_c(problem)
  return native.HOOK_IS_GLOBAL and type(problem) == "string" and problem:sub(-12) == "interrupted!"
end
