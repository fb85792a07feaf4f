--- Searches files on every core, while the editor goes on taking keys.
local go = require("tram.luv").go
local scan = require "search.scan"
local tram = require "tram"

local search = {}
local pool, current

--- Calls `done(items)` with a quickfix list, or `done(nil, problem)`. It cancels the search before.
---@param pattern string  one of Lua's
---@param paths string[]
---@param done fun(items: table[]?, problem: string?)
function search.start(pattern, paths, done)
  pool = pool or tram.pool { name = "search" }
  if current then current:cancel() end
  current = go(function()
    local ok, lists = pcall(pool.map, pool, function(path) return scan(path, pattern) end, paths)
    if lists == tram.cancelled then return end
    vim.schedule(function() -- a task runs in a callback, where most of the API is closed
      if not ok then return done(nil, lists) end
      local items = {}
      for _, list in ipairs(lists) do vim.list_extend(items, list) end
      done(items)
    end)
  end)
end

return search
