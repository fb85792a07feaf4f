--- Threads generate terrain, and the game draws the rows that are ready.
---
---     love examples/hosts/love             R restarts
---     HEADLESS=2 love examples/hosts/love  with no window: prints the totals of two runs
local tram = require "tram"
local world = require "world"

local threads, rows = {}, {}

function love.load()
  for y = 1, world.SIZE do world.wanted:put(y) end
  for i = 1, 3 do
    threads[i] = love.thread.newThread "generator.lua"
    threads[i]:start()
  end
end

function love.update()
  -- A timeout of 0 never holds up the frame.
  for _, row in ipairs(world.ready:take_many(64, 0) or {}) do rows[row.y] = row end
  if love.graphics then return end
  local count = 0
  for _ in pairs(rows) do count = count + 1 end
  if count < world.SIZE then return end
  print(("%d rows, %d tiles"):format(count, world.tiles:get()))
  love.event.quit(world.runs:add(1) < tonumber(os.getenv "HEADLESS") and "restart" or 0)
end

function love.draw()
  for y, row in pairs(rows) do
    for x, height in ipairs(row) do
      love.graphics.setColor(0, height, 1 - height)
      love.graphics.rectangle("fill", 3 * x, 3 * y, 3, 3)
    end
  end
end

function love.keypressed(key)
  if key == "r" then love.event.quit "restart" end
end

--- Named objects outlive a restart, so this leaves them as it found them.
function love.quit()
  world.is_quitting:set(true)
  for _, thread in ipairs(threads) do thread:wait() end
  tram.atomic(function()
    world.wanted:take_many(world.SIZE, 0)
    world.ready:take_many(world.SIZE, 0)
    world.tiles:set(0)
    world.is_quitting:set(false)
  end)
end
