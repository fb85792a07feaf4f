--- Checks the shape of a source tree: lua layers.lua DIRECTORY
---
--- A file includes only from its own folder and from those before it in LAYERS. What a header
--- declares, the C file of the same name defines.
local root = assert(arg[1], "usage: lua layers.lua DIRECTORY")

local LAYERS = {
  "include", "os", "engine", "tx", "sync", "data", "api", "ordered", "itm",
  "lua/vm", "lua/transfer", "lua/call", "lua/objects", "lua/lanes", "lua/tasks", "lua/interop",
  "lua/module",
  "redis",
  "", -- the translation units
}

local rank = {}
for place, folder in ipairs(LAYERS) do rank[folder] = place end
rank["os/windows"] = rank.os

local faults = {}
local function fault(format, ...) faults[#faults + 1] = format:format(...) end

---@return string?
local function read(path)
  local file = io.open(root .. "/" .. path)
  if not file then return nil end
  local text = file:read "*a"
  file:close()
  return text
end

local function folder_of(path) return path:match "^(.*)/" or "" end

local function resolve(path, included)
  local steps = {}
  for step in (folder_of(path) .. "/" .. included):gmatch "[^/]+" do
    if step == ".." then steps[#steps] = nil elseif step ~= "." then steps[#steps + 1] = step end
  end
  return table.concat(steps, "/")
end

local function check_includes(path, text)
  local own = rank[folder_of(path)]
  if not own then return fault("%s: its folder is none of the layers", path) end
  for included in text:gmatch '#%s*include%s*"(.-)"' do
    local target = resolve(path, included)
    if (rank[folder_of(target)] or math.huge) > own then
      fault("%s: includes %s, which is in a higher layer", path, target)
    end
  end
end

local function check_declarations(path, text)
  local own = path:gsub("h$", "c")
  local source = read(own) or ""
  local function expect(name, definition)
    if source:find(definition:format(name)) then return end
    fault("%s: declares %s, which %s does not define", path, name, own)
  end
  for name in text:gmatch "\nINTERNAL [^;(]-([%w_]+)%(" do
    expect(name, "\n%%a[^\n;(]-%%f[%%w_]%s%%b()%%s*{")
  end
  for declaration in text:gmatch "\nINTERNAL_EXTERN ([^;]*);" do
    expect(declaration:gsub("%b[]", ""):match "([%w_]+)$", "\nINTERNAL_DEFINE [^;=]*%%f[%%w_]%s")
  end
end

local listing = assert(io.popen(("cd '%s' && find . -name '*.[ch]' | sort"):format(root)))
local count = 0
for line in listing:lines() do
  local path = line:sub(3)
  local text = assert(read(path))
  count = count + 1
  check_includes(path, text)
  if path:find "h$" then check_declarations(path, text) end
end
listing:close()
if count == 0 then fault("%s has no C files", root) end

for _, text in ipairs(faults) do print(text) end
os.exit(#faults == 0 and 0 or 1)
