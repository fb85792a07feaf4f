--- Small records in a table. An operation is one record.
---
--- Parameters: `into` is "plain", "shared" or "frozen"; `records`; `shape` is a key of SHAPES.
--- `bytes` is the resident memory that they take. A frozen table is made from batches, so that the
--- plain tables that it is copied from do not count.
local tram = require "tram"
local timed = require "timed"

local FROZEN_BATCH = 1000

local SHAPES = {
  point = function(i) return { id = i, y = i + 0.5 } end,
  user = function(i) return { id = i, name = "user" .. i, score = i % 100 } end,
  order = function(i)
    return { id = i, customer_name = "customer " .. i, status = "processing", size = { 2, 3 } }
  end,
}

local function resident()
  tram.collect()
  local ps = assert(io.popen("ps -o rss= -p $PPID"))
  local kilobytes = assert(tonumber(ps:read("*a")), "ps gave no size")
  ps:close()
  return kilobytes * 1024
end

---@type bench.Workload
return function(_, params)
  local make, count, into = SHAPES[params.shape or "user"], params.records, params.into
  local before, store = resident(), into == "shared" and tram.table() or {}
  local sample = timed.here(params.seconds, function()
    if into ~= "frozen" then
      for i = 1, count do
        store[i] = make(i)
      end
      return count
    end
    for first = 0, count - 1, FROZEN_BATCH do
      local batch = {}
      for i = 1, math.min(FROZEN_BATCH, count - first) do
        batch[i] = make(first + i)
      end
      store[#store + 1] = tram.freeze(batch)
    end
    return count
  end)
  sample.bytes = resident() - before
  local last = store[#store]
  assert((into == "frozen" and last[#last] or last).id == count, "a record was lost")
  return sample
end
