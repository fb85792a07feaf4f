-- What lanes need from outside Tram: modules and rocks.
local tram = require "tram"
local support = require "spec.lua.support"

local ipairs, pcall, quote = ipairs, pcall, support.quote
local directory

local function use_scratch_directory()
  before_each(function() directory = select(2, support.shell "mktemp -d"):match "[^\n]+" end)
  after_each(function() support.shell("rm -rf " .. quote(directory)) end)
end

describe("an item that needs a module which the taker lacks", function()
  use_scratch_directory()

  it("raises there and stays queued, until the taker's path leads to it", function()
    support.write_file(directory .. "/late.lua", "return { __index = { answer = 42 } }")
    local path, pattern = package.path, directory .. "/?.lua"
    local queue, go_ahead = tram.queue(), tram.var()
    local lane = tram.spawn(function(package)
      support.when_set(go_ahead)
      local problems = {}
      for i, take in ipairs {
        queue.take, queue.peek, queue.drain,
        function() return tram.select { queue } end,
        function() return queue:each()(queue) end,
        function() return tram.atomic(pcall, queue.take, queue) or queue:peek() end,
      } do problems[i] = support.error_of(take, queue) end
      local left = #queue
      package.path = pattern
      return problems, left, queue:take().answer
    end, package)
    package.path = pattern
    finally(function() package.path, package.loaded.late = path, nil end)
    queue:put(setmetatable({}, require "late"))
    go_ahead:set(true)
    local problems, left, answer = support.finish(lane)
    for _, problem in ipairs(problems) do assert.matches("needs module 'late'", problem) end
    assert.same({ 6, 1, 42 }, { #problems, left, answer })
  end)
end)

describe("a lane whose parent uses luarocks.loader", function()
  if support.run_script [[require "luarocks.loader"]] ~= 0 then
    return pending "needs a LuaRocks that runs on this Lua"
  end
  use_scratch_directory()

  -- A tree with two versions of a rock. The older has a file name that only the loader knows.
  local function run_beside_rocks(source, name)
    local function write(path, text) support.write_file(path, (text:gsub("gem", name or "gem"))) end
    local version = _VERSION:match "%d.%d"
    local modules = ("%s/share/lua/%s"):format(directory, version)
    local rocks = ("%s/lib/luarocks/rocks-%s"):format(directory, version)
    support.shell(("mkdir -p %s %s"):format(quote(modules), quote(rocks)))
    write(modules .. "/" .. (name or "gem") .. ".lua", "return { version = 2 }")
    support.write_file(modules .. "/gem_1_0_1-gem.lua", "return { version = 1 }")
    write(rocks .. "/manifest", [[
      commands, modules = {}, { gem = { "gem/2.0-1", "gem/1.0-1" } }
      dependencies = { gem = { ["1.0-1"] = {}, ["2.0-1"] = {} } }
      local installed = { { arch = "installed", modules = { gem = "gem.lua" }, dependencies = {} } }
      repository = { gem = { ["1.0-1"] = installed, ["2.0-1"] = installed } }
    ]])
    support.write_file(directory .. "/config.lua", ("rocks_trees = { %q }"):format(directory))
    write(directory .. "/main.lua", [[
      local tram, loader = require "tram", require "luarocks.loader"
      local function in_lane(f, ...) return select(2, assert(tram.spawn(f, ...):join())) end
      local function version() return require("gem").version end
    ]] .. source)
    return { support.shell(("LUAROCKS_CONFIG=%s/config.lua %s %s/main.lua"):format(
      quote(directory), support.lua_command(), quote(directory))) }
  end

  it("finds rocks, at the versions that the parent chose, and so do its own lanes", function()
    assert.same({ 0, "2\n1\t1\t1\n", "" }, run_beside_rocks [[
      print(in_lane(version))
      loader.add_context("gem", "1.0-1")
      print(in_lane(version), in_lane(in_lane, version), tram.pool(1):map(version, { 1 })[1])
    ]])
  end)

  it("finds a rock that has the name of an event loop", function()
    assert.same({ 0, "2\n", "" }, run_beside_rocks([[
      package.path = arg[0]:gsub("main", "share/lua/" .. _VERSION:sub(5) .. "/?")
      print(in_lane(version))
    ]], "luv"))
  end)

  it("finds other modules too, and keeps its parent's paths", function()
    support.write_file(directory .. "/plain.lua", "return 'plain'")
    assert.same({ 0, "plain\ttrue\n", "" }, run_beside_rocks [[
      package.path = arg[0]:gsub("main", "?")
      print(in_lane(function(path) return require "plain", package.path == path end, package.path))
    ]])
  end)
end)
