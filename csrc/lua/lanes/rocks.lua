--- Gives a lane the luarocks.loader that its parent had. Loading that takes far longer than the
--- rest of a spawn, so a searcher stands in for it until the lane first looks for a module.

--- The versions of rocks that the parent had chosen, and a path on which to look for LuaRocks if
--- the inherited one no longer leads there.
---@type table<string, string>, string
local versions, default_path = ...
local package, pcall, require = package, pcall, require
local searchers = rawget(package, "searchers") or rawget(package, "loaders")

local function load_luarocks()
  local path, cpath = package.path, package.cpath
  package.path = path .. ";" .. default_path
  local ok, loader = pcall(require, "luarocks.loader")
  package.path, package.cpath = path, cpath -- it adds to them, as it did in the parent
  return ok, loader
end

local function stand_in(name)
  if package.preload[name] or name:find "^luarocks%." then return nil end
  local ok, loader = load_luarocks()
  if not ok and type(loader) ~= "string" then error(loader, 0) end
  if not ok then return "luarocks.loader cannot be loaded in this lane: " .. loader end
  for rock, version in pairs(versions) do loader.context[rock] = loader.context[rock] or version end
  -- The real searcher has put itself first, so the others keep their places for this `require`.
  for i = #searchers, 1, -1 do
    if searchers[i] == stand_in then table.remove(searchers, i) end
  end
  return loader.luarocks_loader(name)
end

table.insert(searchers, 1, stand_in)
