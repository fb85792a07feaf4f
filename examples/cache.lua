-- A cache in which one lane computes each missing entry, while the others wait for it:
--
--     lua examples/cache.lua
--
-- `require "examples.cache"` gives just the constructor.
local tram = require "tram"

--- Makes a function that returns `compute(key)`, and that any number of lanes may share. If the
--- computation fails, its caller gets the error, and one of those who were waiting tries next.
---@generic K, V
---@param compute fun(key: K): V  must not give nil
---@return fun(key: K): V
local function cached(compute)
  -- An entry is a var, so that each caller gets a copy of the value. It is empty while some lane
  -- computes it.
  local entries = tram.table()

  -- The value, or else an empty entry that the caller has to fill. A waiter wakes when the entry
  -- is filled or removed, as it has read both.
  local function find_or_claim(key)
    local entry = entries[key]
    if not entry then
      entries[key] = tram.var()
      return nil, entries[key]
    end
    local value = entry:get()
    if value == nil then tram.retry() end
    return value
  end

  local function fill(entry, key)
    local value = compute(key)
    if value == nil then error("nothing was computed for " .. tostring(key), 0) end
    entry:set(value)
    return value
  end

  return function(key)
    local value, claimed = tram.atomic(find_or_claim, key)
    if not claimed then return value end
    -- This is outside the transaction, so it runs once, and may be slow or do I/O.
    local ok, result = pcall(fill, claimed, key)
    if ok then return result end
    entries[key] = nil
    error(result, 0)
  end
end

if ... == "examples.cache" then return cached end

local LANES, LIMITS = 8, { 1000, 10000, 100000 }
local computations = tram.var(0)

local primes_below = cached(function(limit)
  computations:add(1)
  local is_composite, count = {}, 0
  for n = 2, limit - 1 do
    if not is_composite[n] then
      count = count + 1
      for multiple = n * n, limit, n do is_composite[multiple] = true end
    end
  end
  return count
end)

local lanes = {}
for i = 1, LANES do
  lanes[i] = tram.spawn(function()
    local counts = {}
    for j, limit in ipairs(LIMITS) do counts[j] = primes_below(limit) end
    return table.concat(counts, " ")
  end)
end
for _, lane in ipairs(lanes) do print((select(2, assert(lane:join())))) end
print(("%d requests, %d computations"):format(LANES * #LIMITS, computations:get()))
