--- Calls a lane's copies of its parent's searchers. A copy finds less here than the original did:
--- neither the parent's globals, nor the modules that the parent had already loaded.

---@type table<string, any>, table<string, any>
local native, exports = ...
local error, pcall, select, type = error, pcall, select, type
local loaded = native.loaded

-- The name of no module.
local ABSENT = "tram.absent"

--- The calls that are under way, from the innermost.
---@alias tram.Search { searcher: function, name: string, outer: tram.Search? }
local innermost ---@type tram.Search?

--- Whether the searcher is looking for that module; or, without one, for any.
local function is_searching(searcher, name)
  local search = innermost
  while search and not (search.searcher == searcher and (not name or search.name == name)) do
    search = search.outer
  end
  return search ~= nil
end

local function try(searcher, name)
  local outer = innermost
  innermost = { searcher = searcher, name = name, outer = outer }
  local ok, loader, data = pcall(searcher, name)
  innermost = outer
  return ok, loader, data
end

--- Whether an error says nothing about the module that was wanted.
local function fails_always(searcher, problem)
  return type(problem) == "string" and problem ~= "not enough memory"
    and select(2, try(searcher, ABSENT)) == problem
end

--- A searcher leaves the modules that it requires to the others.
---@param searcher function
---@param name string
function exports.search(searcher, name)
  if is_searching(searcher) then return end
  local before = loaded[name]
  local ok, loader, data = try(searcher, name)
  if not ok and not fails_always(searcher, loader) then error(loader, 0) end
  local module = loaded[name]
  if not before and type(loader) ~= "function"
    and (module == true or type(module) == "table" or type(module) == "function") then
    return function() return module end -- the searcher required it
  end
  if ok then return loader, data end
  return native.BREAK .. "a searcher of the lane's parent fails here: " .. native.explain(loader)
end

--- Once the others have found nothing, those that left the module to them may look.
---@param name string
function exports.search_last(name)
  local search = innermost
  while search do
    if not is_searching(search.searcher, name) then
      local ok, loader, data = try(search.searcher, name)
      if not ok then error(loader, 0) end
      if type(loader) == "function" then return loader, data end
    end
    search = search.outer
  end
end
