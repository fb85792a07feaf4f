local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local error, pcall, require, type = error, pcall, require, type

local function count_of(needle, text)
  return select(2, text:gsub(needle, ""))
end

describe("a lane", function()
  it("gets its arguments and gives its results, nils too", function()
    local function echo(...) return ... end
    assert.same(pack(true, nil, { 2 }, nil), pack(tram.spawn(echo, nil, { 2 }, nil):join()))
    assert.same(pack(true, nil, 2), pack(tram.spawn({}, echo, nil, 2):join()))
    assert.same(pack(true), pack(tram.spawn(echo):join()))
  end)

  it("is running, and then done or failed", function()
    for status, ending in pairs { done = type, failed = error } do
      local go = tram.var()
      local lane = tram.spawn(function() ending(support.when_set(go)) end)
      assert.equal("running", lane:status())
      go:set(true)
      lane:join()
      assert.equal(status, lane:status())
    end
  end)

  it("has globals of its own, with the standard libraries", function()
    local names = { "coroutine", "debug", "io", "math", "os", "package", "string", "table" }
    local found = finish(tram.spawn(function()
      local globals, list = require "_G", {}
      globals.set_by_a_lane = true
      for i = 1, #names do list[i] = type(globals[names[i]]) == "table" and names[i] end
      return list
    end))
    assert.same(names, found)
    assert.is_nil(rawget(_G, "set_by_a_lane"))
  end)

  it("inherits the search paths as they are at the spawn, and passes them on", function()
    local path, cpath = package.path, package.cpath
    finally(function() package.path, package.cpath = path, cpath end)
    package.path, package.cpath = path .. ";added/?.lua", cpath .. ";added/?.so"
    local function paths() return { require("package").path, require("package").cpath } end
    assert.same(paths(), finish(tram.spawn(paths)))
    assert.same(paths(), finish(tram.spawn(function() return finish(tram.spawn(paths)) end)))
  end)

  it("can start lanes of its own", function()
    local function count_leaves(depth)
      if depth == 0 then return 1 end
      local left, right = tram.spawn(count_leaves, depth - 1), tram.spawn(count_leaves, depth - 1)
      return finish(left) + finish(right)
    end
    assert.equal(8, count_leaves(3))
  end)

  it("goes on when its handle is collected", function()
    local input, output = tram.queue(), tram.queue()
    support.sleeper(function() output:put(input:take()) end)
    collectgarbage()
    collectgarbage()
    input:put("alive")
    assert.equal("alive", output:take(support.PATIENCE))
  end)

  it("cannot be started inside a transaction, and the error points to atomic_defer", function()
    assert.matches("atomic_defer", error_of(tram.atomic, tram.spawn, print))
    assert.matches("atomic_defer", error_of(tram.or_else, tram.retry, function()
      coroutine.wrap(function() tram.spawn(print) end)()
    end))
  end)

  describe("with options", function()
    it("runs init first, in the lane", function()
      local options = { init = function() require("_G").prepared = "yes" end }
      assert.equal("yes", finish(tram.spawn(options, function() return require("_G").prepared end)))
      assert.is_nil(rawget(_G, "prepared"))
    end)

    it("fails without running its function if init fails", function()
      local ran = tram.var(false)
      local lane = tram.spawn({ init = function() error("in init", 0) end }, ran.set, ran, true)
      local ok, problem = lane:join()
      assert.same({ false, "in init", false }, { ok, problem, ran:get() })
    end)

    it("refuses one of the wrong type, or a misspelt one, by name", function()
      assert.matches("name", error_of(tram.spawn, { name = {} }, type, 1))
      assert.matches("init", error_of(tram.spawn, { init = 1 }, type, 1))
      assert.matches("nmae", error_of(tram.spawn, { nmae = "worker" }, type, 1))
    end)
  end)

  describe("that fails", function()
    it("gives an error of any type, with a traceback", function()
      local problems = pack("text", 42, false, { code = 7 }, tram.var(), nil)
      for i = 1, problems.n do
        local ok, problem, traceback = tram.spawn(function(raised)
          local function culprit() error(raised, 0) end
          culprit()
        end, problems[i]):join()
        assert.is_false(ok)
        assert.same(support.as_raised(problems[i]), problem)
        assert.matches("culprit", traceback)
      end
    end)

    it("inside a transaction leaves no effect, and its traceback names the place", function()
      local v = tram.var(0)
      local ok, problem, traceback = tram.spawn(tram.atomic, function()
        local function culprit() error("stop", 0) end
        v:add(1)
        culprit()
      end):join()
      assert.same({ false, "stop", 0 }, { ok, problem, v:get() })
      assert.matches("culprit", traceback)
    end)

    it("says so if its result or its error cannot be shared", function()
      local create = coroutine.create
      for _, ending in ipairs { function(...) return ... end, error } do
        local ok, problem = tram.spawn(function() return ending(create(type)) end):join()
        assert.is_false(ok)
        assert.matches("thread", (problem:gsub("coroutine", "thread")))
      end
    end)

    it("survives a stack overflow, in Lua or in C", function()
      local function in_lua() return 1 + in_lua() end
      local function in_c() return (("x"):gsub(".", in_c)) end
      -- LuaJIT does not bound the C stack, in any thread.
      for _, recurse in ipairs { in_lua, not support.LUAJIT and in_c or nil } do
        local ok, problem = tram.spawn(recurse):join()
        assert.is_false(ok)
        assert.matches("overflow", problem)
      end
    end)

    local FAILING_LANE = [[
      local tram = require "tram"
      local lane = tram.spawn({ name = "reader" }, function() error("disk on fire") end)
      repeat until lane:status() == "failed"
    ]]

    for name, ending in pairs {
      ["its handle is collected"] = "lane = nil collectgarbage() collectgarbage()",
      ["the script ends"] = "",
      ["another lane held it"] = "tram.spawn(function() return lane:status() end):join()",
      ["a var still holds it"] = "KEPT = tram.var(lane)",
    } do
      it("unjoined is printed once, with its name, when " .. name, function()
        local status, stdout, stderr = support.run_script(FAILING_LANE .. ending)
        assert.same({ 0, "", 1 }, { status, stdout, count_of("disk on fire", stderr) })
        assert.matches("reader", stderr)
        assert.matches("traceback", stderr)
      end)
    end

    it("is not printed if any holder joined it", function()
      for _, ending in ipairs { "lane:join()", "tram.spawn(function() lane:join() end):join()" } do
        assert.same({ 0, "", "" }, { support.run_script(FAILING_LANE .. ending) })
      end
    end)
  end)

  describe("when joined", function()
    it("answers any holder, any number of times, with fresh copies", function()
      local go = tram.var()
      local lane = support.sleeper(function() return { support.when_set(go) } end)
      local joiners = support.until_asleep(3, support.spawn_each, 3, function()
        finish(lane)[1] = "scribbled"
        return finish(lane)[1]
      end)
      go:set("result")
      assert.same({ "result", "result", "result" }, support.finish_each(joiners))
      assert.same({ "result" }, finish(lane))
    end)

    it("in a transaction blocks it, with no effect until the lane ends", function()
      local go, effect = tram.var(), tram.var(0)
      local lane = support.sleeper(support.when_set, go)
      local joiner = support.sleeper(tram.atomic, function()
        effect:add(1)
        return lane:join()
      end)
      assert.equal(0, effect:get())
      go:set("result")
      assert.same(pack(true, "result"), pack(finish(joiner)))
      assert.equal(1, effect:get())
    end)
  end)

  it("has a status that a transaction can wait on", function()
    local go = tram.var()
    local lane = support.sleeper(pcall, support.when_set, go)
    local watcher = support.sleeper(tram.atomic, function()
      return lane:status() ~= "running" and lane:status() or tram.retry()
    end)
    go:set(true)
    assert.equal("done", finish(watcher))
  end)
end)
