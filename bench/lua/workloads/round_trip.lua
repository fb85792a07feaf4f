--- One lane sends a number and waits for another to answer it. An operation is one round trip.
local timed = require "timed"

local BATCH = timed.BATCH
local STOP = false

---@type bench.Workload
return function(contender, params)
  local requests, replies = contender.queue(1), contender.queue(1)

  local function client(running)
    local trips = 0
    repeat
      for i = trips + 1, trips + BATCH do
        requests:put(i)
        if replies:take() ~= -i then error("a reply was wrong") end
      end
      trips = trips + BATCH
    until not running()
    requests:put(STOP)
    return trips
  end

  local function server()
    while true do
      local request = requests:take()
      if request == STOP then return end
      replies:put(-request)
    end
  end

  local join, sample = timed.in_lanes(contender, params.seconds, { client, server })
  sample.ops = join(1)
  join(2)
  return sample
end
