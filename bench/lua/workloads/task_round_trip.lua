--- One task sends a number and waits for another to answer it. An operation is one round trip.
---
--- Meanwhile `blocked` other tasks wait, each on a queue of its own.
local timed = require "timed"

---@type bench.Workload
return function(contender, params)
  local requests, replies = contender.queue(1), contender.queue(1)

  local function client(running)
    local trips = 0
    repeat
      for i = trips + 1, trips + timed.BATCH do
        requests:put(i)
        if replies:take() ~= -i then error("a reply was wrong") end
      end
      trips = trips + timed.BATCH
    until not running()
    return trips
  end

  return contender.run(function()
    local queues = { requests }
    contender.go(function()
      for request in requests:each() do replies:put(-request) end
    end)
    for i = 1, params.blocked do
      queues[i + 1] = contender.queue(1)
      contender.go(requests.take, queues[i + 1])
    end
    coroutine.yield()
    collectgarbage()
    local sample = timed.here(params.seconds, client)
    for _, queue in ipairs(queues) do queue:close() end
    return sample
  end)
end
