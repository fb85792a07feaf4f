--- `count` lanes each wait on a queue of their own, and are asked for an answer in a scattered
--- order. An operation is one round trip.
local timed = require "timed"

---@type bench.Workload
return function(contender, params)
  local requests, lanes, replies = {}, {}, contender.queue(1)
  local spawn = contender.spawner(function(queue)
    for request in queue:each() do replies:put(-request) end
  end)
  local function ask(i)
    requests[i * 7919 % #requests + 1]:put(i)
    if replies:take() ~= -i then error("a reply was wrong") end
  end
  for i = 1, params.count do
    requests[i] = contender.queue(1)
    lanes[i] = spawn(requests[i])
  end
  for i = 1, params.count do ask(i) end

  local sample = timed.here(params.seconds, function(running)
    local trips = 0
    repeat
      for i = trips + 1, trips + timed.BATCH do ask(i) end
      trips = trips + timed.BATCH
    until not running()
    return trips
  end)
  for i, lane in ipairs(lanes) do
    requests[i]:close()
    contender.join(lane)
  end
  return sample
end
