--- What the threads share. Each finds the objects by name, since LÖVE's channels cannot carry them.
local tram = require "tram"

local function counter() return tram.var(0) end

return {
  SIZE = 190,
  wanted = tram.shared("wanted", tram.queue),
  ready = tram.shared("ready", tram.queue),
  tiles = tram.shared("tiles", counter),
  runs = tram.shared("runs", counter),
  is_quitting = tram.shared("is quitting", tram.var),
}
