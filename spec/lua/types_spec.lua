-- The module, its definitions for editors and its reference name the same things.
local tram = require "tram"
local support = require "spec.lua.support"

local DEFINITIONS = support.read_file "types/tram.lua"
local REFERENCE = support.read_file "docs/lua.md"

local function names_in(fields)
  local names = {}
  for name in pairs(fields) do
    if not name:find "^__" then names[name] = true end
  end
  return names
end

-- For the module and each kind of object that has members, the set of their names.
local function actual_members()
  local members = { tram = names_in(tram), loop = names_in(tram.loop()) }
  for _, metatable in pairs(debug.getregistry()) do
    local kind = type(metatable) == "table" and
                 tostring(rawget(metatable, "__name")):match "^tram%.(.*)"
    if kind and type(metatable.__index) == "table" and next(metatable.__index) then
      members[kind] = names_in(metatable.__index)
    end
  end
  members.coroutine = nil -- no object: the functions that replace Lua's own
  members.task = names_in(getmetatable(tram.run(tram.go, tram.now)).__index)

  local pool = tram.pool(1)
  members.pool = names_in(getmetatable(pool).__index)
  pool:close()
  return members
end

-- The same for each class that is defined, by its name in lower case and without "tram.".
local function defined_members()
  local members, class = {}, nil
  for line in DEFINITIONS:gmatch "[^\n]+" do
    local opened = line:match "^%-%-%-@class (%S+)"
    if opened then
      class = opened:gsub("^tram%.", ""):lower()
      members[class] = {}
    end
    local field = line:match "^%-%-%-@field ([%w_]+)"
    if field then members[class][field] = true end
    local owner, name = line:match "^function (%w+)[.:]([%w_]+)"
    if owner then members[owner:lower()][name] = true end
  end
  return members
end

-- What the reference says where it gives the constructor of `kind`: a table's row, or a section.
local function entry_for(kind)
  local constructor = "`tram%." .. kind .. "%("
  return REFERENCE:match("\n| %[?" .. constructor .. "[^\n]*") or
         REFERENCE:match("\n#* ?" .. constructor .. ".-\n#") or ""
end

local function is_in_reference(kind, name)
  local word = name .. "[^%w_]"
  return REFERENCE:find("`" .. kind .. "[.:]" .. word) or entry_for(kind):find("`" .. word)
end

local actual, defined = actual_members(), defined_members()

describe("types/tram.lua", function()
  for kind, names in pairs(actual) do
    it("defines exactly the members of " .. kind, function() assert.same(names, defined[kind]) end)
  end

  it("gives methods only to objects that exist", function()
    for owner in DEFINITIONS:gmatch "\nfunction (%w+)" do assert(actual[owner:lower()], owner) end
  end)

  it("uses only types that it defines", function()
    for annotation in DEFINITIONS:gmatch "\n%-%-%-[@|][^\n]*" do
      for name in annotation:gmatch "tram%.%u%w*" do
        assert(DEFINITIONS:find("@class " .. name .. "%s") or
               DEFINITIONS:find("@alias " .. name .. "%s"), name .. " is not defined")
      end
    end
  end)
end)

describe("the manual", function()
  for kind, names in pairs(actual) do
    it("has an entry in docs/lua.md for each member of " .. kind, function()
      local missing = {}
      for name in pairs(names) do
        if not is_in_reference(kind, name) then missing[#missing + 1] = name end
      end
      assert.same({}, missing)
    end)
  end

  it("names no function that the module lacks", function()
    for _, page in ipairs(support.pages()) do
      for name in support.read_file(page):gmatch "`tram%.([%w_]+)%(" do
        assert(actual.tram[name], ("%s names tram.%s"):format(page, name))
      end
    end
  end)
end)
