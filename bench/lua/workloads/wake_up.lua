--- Items arrive so seldom that their consumer has gone to sleep. Reports as `p99` the time from
--- `put` to the return of `take` that 99 items in 100 beat. `gap` is the seconds between items.
local timed = require "timed"

local STOP = false

---@type bench.Workload
return function(contender, params)
  local queue, gap = contender.queue(128), params.gap or 250e-6

  local function producer(running)
    local native, items = require "bench_native", 0
    repeat
      native.pause(gap)
      queue:put(native.now())
      items = items + 1
    until not running()
    queue:put(STOP)
    return items
  end

  local function consumer()
    local now, delays = require("bench_native").now, {}
    for sent in function() return queue:take() or nil end do
      delays[#delays + 1] = now() - sent
    end
    table.sort(delays)
    return { items = #delays, p99 = delays[math.ceil(0.99 * #delays)] }
  end

  local join, sample = timed.in_lanes(contender, params.seconds, { producer, consumer })
  sample.ops = join(1)
  local taken = join(2)
  assert(taken.items == sample.ops, "items were lost or repeated")
  sample.p99 = taken.p99
  return sample
end
