-- Modules that do not come from a source file on the path, and what crosses by name from them.
local support = require "spec.lua.support"

-- A module with private state, a private class, and functions under integer keys.
local MODULE = [[
  local Point, loaded_in = {}, tostring(_G)
  Point.__index = Point
  function Point:norm() return self.x end
  local M = { steps = { function() return loaded_in end }, [0] = function() return loaded_in end }
  function M.new(x) return setmetatable({ x = x }, Point) end
  function M.is_point(value) return getmetatable(value) == Point end
  function M.home() return loaded_in end
  return M
]]

local PRELUDE = ("local MODULE = %q\n"):format(MODULE) .. [[
  local tram = require "tram"
  local searchers = package.searchers or package.loaders
  local function in_lane(f, ...) return select(2, assert(tram.spawn(f, ...):join())) end
]]

local function output_of(source)
  local status, stdout, stderr = support.run_script(PRELUDE .. source)
  assert.same({ 0, "" }, { status, stderr })
  return stdout
end

describe("a module is a lane's own, and its code crosses by name, when it comes from", function()
  for name, setup in pairs {
    ["a chunk in package.preload"] = 'package.preload["app.m"] = load(MODULE, "=bundle")',
    ["a function of the script in package.preload"] =
      'package.preload["app.m"] = function()\n' .. MODULE .. "end\n",
    ["a searcher"] = [[
      local sources = { ["app.m"] = MODULE }
      table.insert(searchers, 1, function(name)
        return sources[name] and load(sources[name], "=" .. name)
      end)
    ]],
    ["a file"] = [[
      local path = os.tmpname()
      local file = assert(io.open(path, "w"))
      file:write(("return load(%q, '@app/m.lua')()"):format(MODULE))
      file:close()
      package.path, remove = path, path
    ]],
    ["stripped bytecode"] = [[
      local bytecode = string.dump(load(MODULE), true)
      searchers[#searchers + 1] = function(name)
        return name == "app.m" and load(bytecode, "@app/m.lua") or nil
      end
    ]],
  } do
    it(name, function()
      assert.equal(("true\ttrue\ttrue\ttrue\ttrue\n"):rep(3), output_of(setup .. [[

        local m = require "app.m"
        local function callback() return true end
        m.callback, m.steps[2] = callback, callback
        local function check(point, home, first, zeroth, planted)
          local here = tostring(_G)
          print(m.is_point(point), home() == here, first() == here, zeroth() == here, planted())
        end
        local function send(how) how(check, m.new(1), m.home, m.steps[1], m[0], m.callback) end
        send(in_lane)
        send(function(...) in_lane(in_lane, ...) end)
        send(function(...) assert(tram.pool(1):submit(...):join()) end)
        if remove then os.remove(remove) end
      ]]))
    end)
  end
end)

describe("a lane", function()
  it("gets a module that its loader or its searcher holds ready-made", function()
    assert.equal("one\ttwo\n", output_of [[
      local first, others = { name = "one" }, { second = { name = "two" } }
      package.preload.first = function() return first end
      searchers[#searchers + 1] = function(name)
        return others[name] and function() return others[name] end
      end
      local a, b = require "first", require "second"
      print(in_lane(function() return a.name, b.name end))
    ]])
  end)

  it("gets ready-made modules that hold each other", function()
    assert.equal("true\ttrue\n", output_of [[
      local a, b = {}, {}
      function a.other() return b end
      function b.other() return a end
      package.preload.a, package.preload.b = function() return a end, function() return b end
      require "a"; require "b"
      print(in_lane(function() return require "a".other() == require "b", b.other() == a end))
    ]])
  end)

  it("gets a large loader as it was first copied, and a small one as it is", function()
    assert.equal("1\t2\n", output_of [[
      local large, small = { 1, ("x"):rep(100000) }, { 1 }
      package.preload.large = function() return large end
      package.preload.small = function() return small end
      in_lane(function() end)
      large[1], small[1] = 2, 2
      print(in_lane(function() return require "large"[1], require "small"[1] end))
    ]])
  end)

  it("gets wrappers of Lua's own searcher, and of require if it is given that", function()
    assert.equal("searcher\ttable\ntrue\tvirtual\ttable\n", output_of [[
      local search, plain = searchers[2], require
      local function fall_back(name) return search(name) end
      searchers[2] = function(name)
        return name == "x" and function() return "searcher" end or fall_back(name)
      end
      print(in_lane(function() return require "x", type((require "spec.lua.support")) end))
      function require(name) return name == "y" and "virtual" or plain(name) end
      print(tram.spawn({ globals = { require = require } }, function()
        return require "y", type((require "string"))
      end):join())
    ]])
  end)

  it("names a parent's global that Lua's error does not", function()
    local path = os.tmpname()
    support.write_file(path, [[
      CONF = {}
      local spawn = require "tram".spawn
      print(spawn(function() for _ in pairs(CONF) do end end):join())
      print(spawn(function(t) for _ in pairs(t.CONF) do end end, {}):join())
    ]])
    local _, output = support.run_file(path)
    os.remove(path)
    assert.matches("so if 'CONF' is its parent's", output, 1, true)
    assert.equal(1, select(2, output:gsub("has its own globals", "")))
  end)

  it("gets C modules from package.preload, or from a searcher's table", function()
    assert.equal("true\ttrue\n", output_of [[
      local library = package.searchpath("tram", package.cpath)
      local open = assert(package.loadlib(library, "luaopen_tram"))
      local linked = { other = open }
      searchers[#searchers + 1] = function(name) return linked[name] end
      package.preload.alias = open
      print(in_lane(function() return require "alias" == tram, require "other" == tram end))
    ]])
  end)

  it("loads an event loop past a searcher that was put first", function()
    assert.equal("stub\n", output_of [[
      table.insert(searchers, 1, function() end)
      searchers[#searchers + 1] = function() return function() return "stub" end end
      package.cpath, package.path = "", ""
      print((in_lane(require, "luv")))
    ]])
  end)

  it("passes over a searcher that needs its parent's globals, and says so", function()
    local output = output_of [[
      BUNDLE = { conf = "return 1" }
      table.insert(searchers, 2, function(name) return BUNDLE[name] and load(BUNDLE[name]) end)
      print(in_lane(function()
        return type((require "spec.lua.support")), select(2, pcall(require, "conf"))
      end))
    ]]
    assert.matches("^table\tmodule 'conf' not found:.*parent fails here.*'BUNDLE' is its", output)
  end)

  it("passes over a searcher that needs a module which only its parent has", function()
    assert.equal("table\n", output_of [[
      package.loaded.index = {}
      table.insert(searchers, 1, function(name) return require "index"[name] end)
      print(in_lane(function() return type((require "spec.lua.support")) end))
    ]])
  end)

  it("raises a searcher's error about one module", function()
    assert.equal("false\tno banned\n", output_of [[
      package.preload.banned = function() end
      table.insert(searchers, 1, function(name)
        if name == "banned" then error("no banned", 0) end
      end)
      print(in_lane(pcall, require, "banned"))
    ]])
  end)

  it("loads once the modules that a searcher requires, from the others or from itself", function()
    assert.equal(("1\t2\t1\n"):rep(3), output_of [[
      package.preload.inner = function() return {} end
      package.preload.helper = function()
        loads = (loads or 0) + 1
        return { one = 1, inner = require "inner" }
      end
      require "helper"
      table.insert(searchers, 1, function(name)
        local one = require "helper".one
        local value = name == "one" and one or name == "two" and require "one" + 1
        return value and function() return value end or nil
      end)
      for _, first in ipairs { "two", "helper", "inner" } do
        print(in_lane(function()
          require(first)
          return require "one", require "two", loads
        end))
      end
    ]])
  end)

  it("says what to do about a missing module, and why a loader was left behind", function()
    local output = output_of [[
      local log = io.tmpfile()
      package.preload.logged = function() return { log = log } end
      package.preload.fine = function() return "fine" end
      print(in_lane(function() return (require "fine"), select(2, pcall(require, "logged")) end))
    ]]
    assert.matches("^fine\tmodule 'logged' not found:.*\n\tthis is a lane.*'init'", output)
    assert.matches("loader in package.preload: <upvalue log> is a userdata", output, 1, true)
  end)
end)

describe("a program that is bundled into one file", function()
  local BUNDLE = [[
    package.preload["app.db"] = function()
      local db, connection = {}, nil
      function db.connect(name) connection = name .. " in " .. tostring(_G) end
      function db.query(n) return connection == "shop in " .. tostring(_G) and n * n end
      return db
    end
    package.preload["app.main"] = function()
      local tram, db = require "tram", require "app.db"
      local pool = tram.pool {
        size = 2, globals = { DATABASE = "shop" }, init = function() db.connect(DATABASE) end,
      }
      print(table.concat(pool:map(function(n) return db.query(n) end, { 1, 2, 3 }), " "))
    end
    require "app.main"
  ]]

  it("runs a pool with set-up for each worker, as source and as stripped bytecode", function()
    for _, program in ipairs { BUNDLE, string.dump(assert(load(BUNDLE)), true) } do
      assert.same({ 0, "1 4 9\n", "" }, { support.run_script(program) })
    end
  end)
end)
