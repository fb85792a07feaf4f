--- `require("tram.luv").go(f, ...)` starts a task that luv's loop drives.
local uv = require "luv"
local tram = require "tram"

local loop, poll, timer

--- The handles keep the loop alive only while there are tasks.
local function step()
  local timeout, tasks = loop.step()
  if poll:is_closing() or timer:is_closing() then return end
  if tasks == 0 then poll:unref() end
  if not timeout then return timer:stop() end
  uv.update_time()
  -- Never zero: some versions of libuv would run that again without polling.
  timer:start(math.max(1, math.ceil(math.min(timeout, 1e6) * 1000)), 0, step)
end

local function on_task()
  if not timer or timer:is_closing() then
    timer = assert(uv.new_timer())
    timer:unref()
  end
  if not poll or poll:is_closing() then
    poll = assert(uv.new_socket_poll(loop.pollfd))
    poll:start("r", step)
  end
  poll:ref()
  return true
end

loop = tram.loop { on_task = on_task }

return {
  --- As tram.go, from anywhere in this Lua state.
  ---@type fun(f: function, ...): tram.Task
  go = tram.go,
}
