--- A love.thread: makes the rows that are wanted, until the game quits.
require "love.math"
local tram = require "tram"
local world = require "world"

local function next_row()
  if not world.is_quitting:get() then return world.wanted:take() end
end

for y in function() return tram.atomic(next_row) end do
  local row = { y = y }
  for x = 1, world.SIZE do row[x] = love.math.noise(x / 40, y / 40) end
  tram.atomic(function() -- nobody sees the row without its count
    world.ready:put(row)
    world.tiles:add(#row)
  end)
end
