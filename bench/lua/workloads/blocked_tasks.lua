--- `tasks` tasks block on one queue, sit idle, and are woken. An operation is one task.
---
--- `bytes` is their resident memory, less that of as many suspended coroutines.
local timed = require "timed"

local function resident()
  collectgarbage()
  local ps = assert(io.popen("ps -o rss= -p $PPID"))
  local kilobytes = assert(tonumber(ps:read("*a")), "ps gave no size")
  ps:close()
  return kilobytes * 1024
end

---@type bench.Workload
return function(contender, params)
  local count, queue, sum = params.tasks, contender.queue(params.tasks), 0

  -- These stay alive, so that the tasks cannot reuse their memory.
  local before, plain = resident(), {}
  for i = 1, count do
    plain[i] = coroutine.create(function() coroutine.yield() end)
    coroutine.resume(plain[i])
  end
  local with_plain = resident()

  local function take()
    local item = queue:take()
    sum = sum + item
  end
  local sample = contender.run(function()
    for _ = 1, count do contender.go(take) end
    coroutine.yield()
    local bytes = (resident() - with_plain) - (with_plain - before)
    local idle = timed.here(params.seconds, function()
      contender.sleep(params.seconds)
      return #plain
    end)
    idle.bytes = bytes
    for i = 1, count do queue:put(i) end
    return idle
  end)
  assert(sum == count * (count + 1) / 2, "an item was lost")
  return sample
end
