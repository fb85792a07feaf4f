--- task_round_trip's exchange, between two cqueues coroutines with a condition.
local cqueues, condition = require "cqueues", require "cqueues.condition"
local timed = require "timed"

---@type bench.Workload
return function(_, params)
  local changed, request, reply, sample = condition.new(), nil, nil, nil

  local function server()
    while not sample do
      if request then
        request, reply = nil, -request
        changed:signal()
      end
      changed:wait()
    end
  end

  local function client(running)
    local trips = 0
    repeat
      for i = trips + 1, trips + timed.BATCH do
        request, reply = i, nil
        changed:signal()
        while not reply do changed:wait() end
        if reply ~= -i then error("a reply was wrong") end
      end
      trips = trips + timed.BATCH
    until not running()
    return trips
  end

  assert(cqueues.new():wrap(server):wrap(function()
    sample = timed.here(params.seconds, client)
    changed:signal()
  end):loop())
  return sample
end
