-- A reusable barrier, built on a transactional condition variable:  lua examples/barrier.lua
--
-- tram.barrier is the one to use; this shows how little it takes. The script sums prefixes with it,
-- and `require "examples.barrier"` gives just the constructor.
local tram = require "tram"

--- Makes a function that returns once `parties` lanes have called it, and then starts over.
---@param parties integer
---@return fun(): boolean  true for the last lane to arrive
local function barrier(parties)
  assert(type(parties) == "number" and parties >= 1 and parties % 1 == 0,
         "the number of parties must be a positive integer")
  local arrived, all_here = tram.var(0), tram.cond()

  local function not_last() return false end

  -- Waiting commits the arrival, which retry would undo. And as only a notification ends the wait,
  -- there is no loop and no count of rounds: a lane that races ahead simply waits for the next one.
  local function arrive()
    if arrived:add(1) < parties then return all_here:wait(not_last) end
    arrived:set(0)
    all_here:notify_all()
    return true
  end

  return function() return tram.atomic(arrive) end
end

if ... == "examples.barrier" then return barrier end

-- Each lane owns a cell, and in each round adds to it the cell twice as far to the left as before.
local CELLS = 8
local cells, lanes, wait = {}, {}, barrier(CELLS)
for i = 1, CELLS do cells[i] = tram.var(i) end

local function sum_prefix(i)
  local distance = 1
  while distance < CELLS do
    local addend = i > distance and cells[i - distance]:get() or 0
    wait() -- until all have read
    cells[i]:add(addend)
    wait() -- until all have written
    distance = distance * 2
  end
  return cells[i]:get()
end

for i = 1, CELLS do lanes[i] = tram.spawn(sum_prefix, i) end
for i, lane in ipairs(lanes) do
  print(("1 + ... + %d = %d"):format(i, select(2, assert(lane:join()))))
end
