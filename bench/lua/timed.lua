--- Runs jobs against the clock, so that a run takes as long for a slow contender as for a fast one.
local now = require("bench_native").now

local timed = {}

--- Operations that a job does between two looks at the clock.
timed.BATCH = 64

--- Works while `running()` holds. In a lane, its upvalues and its result are copies.
---@alias bench.Job fun(running: fun(): boolean): any

--- Runs a job in this thread.
---@param seconds number
---@param job bench.Job  returns the number of operations that it did
---@return bench.Sample
function timed.here(seconds, job)
  local start, cpu_start = now(), os.clock()
  local ops = job(function() return now() - start < seconds end)
  return { ops = ops, seconds = now() - start, cpu = os.clock() - cpu_start }
end

local function lane_main(job, ready, go)
  local clock = require("bench_native").now
  ready:put(true)
  local deadline = go:take()
  local result = job(function() return clock() < deadline end)
  return { result = result, finished = clock() }
end

--- Starts each job in a lane of its own. The time to create and close the lanes is not counted.
---@param contender bench.Contender
---@param seconds number
---@param jobs bench.Job[]
---@return fun(index: integer): any join  waits for that job, and gives its result
---@return bench.Sample sample            the time taken by the jobs joined so far; `ops` is 0
function timed.in_lanes(contender, seconds, jobs)
  local ready, go = contender.queue(#jobs), contender.queue(#jobs)
  local spawn, lanes = contender.spawner(lane_main), {}
  for i, job in ipairs(jobs) do
    lanes[i] = spawn(job, ready, go)
  end
  for _ = 1, #jobs do
    ready:take()
  end

  local start, cpu_start = now(), os.clock()
  for _ = 1, #jobs do
    go:put(start + seconds)
  end

  local sample = { ops = 0, seconds = 0, cpu = 0 }
  local function join(index)
    local outcome = contender.join(lanes[index])
    sample.seconds = math.max(sample.seconds, outcome.finished - start)
    sample.cpu = os.clock() - cpu_start
    return outcome.result
  end
  return join, sample
end

return timed
