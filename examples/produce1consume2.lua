-- Blocking calls compose: a transaction that sleeps halfway shows nothing of its first half.
--
-- This is Produce1Consume2 from Chao Wang, "Practical Condition Synchronization for Transactional
-- Memory", section 2.2.1. On an empty buffer it blocks in its second take. Waiting on a condition
-- variable there would commit what came before, and others would see the work in progress.
local tram = require "tram"

local buffer, in_progress = tram.queue(4), tram.var(false)

local function produce1_consume2()
  in_progress:set(true)
  buffer:put "the lane's item"
  local first = buffer:take()
  local second = buffer:take()
  in_progress:set(false)
  return first, second
end

local function show(moment)
  local busy, length = tram.atomic(function() return in_progress:get(), #buffer end)
  print(("%s: in progress = %s, items = %d"):format(moment, tostring(busy), length))
end

local lane = tram.spawn(function() return tram.atomic(produce1_consume2) end)

-- Only a demonstration needs to know that another lane is asleep.
repeat until tram.stats().sleeps > 0 or lane:status() ~= "running"
show "while it sleeps"

-- The lane's own put was undone, so this item is ahead of it when the transaction runs again.
buffer:put "the main script's item"
local _, first, second = assert(lane:join())
print(("it took %s, then %s"):format(first, second))
show "after it commits"
