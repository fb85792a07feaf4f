-- The options of lanes and pools, and what a lane's standard library does differently.
local tram = require "tram"
local support = require "spec.lua.support"

local finish, error_of, quote = support.finish, support.error_of, support.quote

local function output_of(source, ...)
  local status, stdout, stderr = support.run_script('local tram = require "tram"; ' .. source, ...)
  assert.same({ 0, "" }, { status, stderr })
  return stdout
end

describe("globals", function()
  it("are set before init, in a lane and in each worker", function()
    assert.equal("true\t42\n42\t42\n", output_of [[
      function double(n) return 2 * n end
      local options = { globals = { double = double, base = 21 } }
      function options.init() answer = double(base) end
      print(tram.spawn(options, function() return answer end):join())
      options.size = 2
      local both = tram.barrier(2)
      local answers = tram.pool(options):map(function() both:wait() return answer end, { 1, 2 })
      print(answers[1], answers[2])
    ]])
  end)

  it("may be all of the parent's", function()
    assert.equal("true\t7\n", output_of [[
      seven = 7
      print(tram.spawn({ globals = _G }, function() return seven end):join())
    ]])
  end)

  it("of the parent are explained when a lane or a job misses them, and typos are not", function()
    local lines = output_of [[
      local pool = tram.pool(1)
      function double(n) return 2 * n end
      for _, outcome in ipairs {
        tram.spawn(function() return double(1) end), tram.spawn(function() return arg[1] end),
        pool:submit(function() return double(1) end), tram.spawn(function() return doubel(1) end),
      } do print((select(2, outcome:join()))) end
    ]]:gmatch "[^\n]+"
    assert.matches("own globals, and 'double' is its parent's.*local.*'globals'", lines())
    assert.matches("own globals, and 'arg' is its parent's", lines())
    assert.matches("own globals, so if 'double' is its parent's.*local.*'globals'", lines())
    assert.not_matches("lane", lines())
  end)
end)

describe("options", function()
  it("that are wrong or unknown are refused", function()
    for expected, options in pairs {
      ["'globals' must be a table"] = { globals = 1 },
      ["'detach' must be a boolean"] = { detach = "yes" },
      ["unknown option 'detached'"] = { detached = true },
      ["option 'globals': .co is a coroutine"] = { globals = { co = coroutine.create(type) } },
    } do
      assert.matches(expected, error_of(tram.spawn, options, type))
      assert.matches(expected, error_of(tram.pool, options))
    end
    assert.matches("'size' must be an integer of at least 1", error_of(tram.pool, { size = 1.5 }))
    assert.matches("'backlog' must be an integer", error_of(tram.pool, { backlog = 0 }))
    assert.matches("among the options", error_of(tram.pool, {}, 4))
    assert.matches("more than a system has threads", error_of(tram.pool, 2 ^ 40))
  end)

  it("name the threads", function()
    if support.WINDOWS or not io.open "/proc/thread-self/comm" then
      return pending "it needs Linux's /proc"
    end
    local open = io.open
    local function own_name() return open("/proc/thread-self/comm"):read "*l" end
    assert.equal("reader", finish(tram.spawn({ name = "reader" }, own_name)))
    assert.equal(("é"):rep(7), finish(tram.spawn({ name = ("é"):rep(20) }, own_name)))
    assert.equal("crawl 1", finish(tram.pool({ name = "crawl", size = 1 }):submit(own_name)))
  end)
end)

describe("what is detached", function()
  it("outlives the lane that started it", function()
    local go = tram.promise()
    local child = finish(tram.spawn(tram.spawn, { detach = true }, go.join, go))
    go:resolve "late"
    assert.same({ true, "late" }, { finish(child) })
  end)

  it("may be a named pool, which serves one state after another", function()
    assert.equal("1 2 3 pool\ttrue\n", output_of [[
      local function request()
        local function make() return tram.pool { size = 1, detach = true } end
        local pool = tram.shared("pool", make)
        return pool:map(function() served = (served or 0) + 1 return served end, { 1 })[1]
      end
      for _ = 1, 3 do io.write(select(2, tram.spawn(request):join()), " ") end
      print(tram.type(tram.shared "pool"), tram.shared "pool" == tram.shared "pool")
    ]])
  end)

  it("does not hold up the end of the program", function()
    assert.equal("", output_of "tram.spawn({ detach = true }, tram.sleep, math.huge)")
  end)
end)

describe("a pool", function()
  it("whose init fails gives that error to its jobs, and then refuses more", function()
    assert.matches("^false\tno database\n.*closed, as a worker failed: no database", output_of [[
      local go = tram.promise()
      local pool = tram.pool { size = 2, init = function() go:join() error("no database", 0) end }
      local job = pool:submit(type, 1)
      go:resolve()
      print(job:join(), (select(2, job:join())))
      print(pcall(pool.submit, pool, type, 1))
      pool:close()
    ]])
  end)

  it("whose init fails unseen prints that once", function()
    local _, _, stderr = support.run_script [[
      local tram = require "tram"
      local go = tram.promise()
      local pool = tram.pool { size = 3, init = function() go:join() error("no database", 0) end }
      pool:submit(type, 1)
      go:resolve()
      pool:close()
    ]]
    assert.equal(1, select(2, stderr:gsub("never joined: no database", "")))
  end)

  it("starts no thread until it has a job, even if that comes in a transaction", function()
    if os.getenv "SANITIZE" == "thread" or not io.open "/proc/self/status" then
      return pending "it needs /proc, and no thread of a sanitizer's"
    end
    assert.equal("1\n3\ttrue\t1\n", output_of [[
      local function threads()
        return require("spec.lua.support").proc("status"):match "Threads:%s*(%d+)"
      end
      local pool, unused = tram.pool(2), tram.pool(2)
      unused:close()
      print(threads())
      local job = tram.atomic(pool.submit, pool, math.abs, -1)
      print(threads(), job:join())
    ]])
  end)

  it("goes on after a job has left a task in its worker", function()
    assert.equal("true\t1\n3\n", output_of [[
      local pool, later = tram.pool(1), tram.promise()
      pool:submit(function()
        tram.loop()
        tram.go(function() tram.sleep(0.001) later:resolve(1) end)
      end)
      print(later:join())
      print(pool:map(math.abs, { -2, -3 })[2])
      pool:close()
    ]])
  end)

  it("that was never used is closed with the state that made it", function()
    local orphan = finish(tram.spawn(tram.pool, 1))
    assert.matches("closed, as a worker was cancelled", error_of(orphan.submit, orphan, type, 1))
    orphan:close()
  end)
end)

describe("tram.processors", function()
  it("follows the affinity", function()
    local status, first = support.shell "taskset -cp $$"
    if status ~= 0 then return pending "it needs taskset" end
    assert.same({ 0, "1\t1\n", "" }, { support.shell(("taskset -c %s %s -e %s"):format(
      first:match ": (%d+)", support.lua_command(),
      quote 'local tram = require "tram"; print(tram.processors(), #tram.pool().workers)')) })
  end)
end)

describe("in a lane", function()
  it("math.random has a stream of its own, which the lane can still seed", function()
    local math, seen = math, {}
    local function draw(seed)
      if seed then math.randomseed(seed) end
      return math.random() .. " " .. math.random()
    end
    for _ = 1, 50 do
      local drawn = finish(tram.spawn(draw))
      assert.is_nil(seen[drawn])
      seen[drawn] = true
    end
    assert.equal(finish(tram.spawn(draw, 7)), finish(tram.spawn(draw, 7)))
  end)

  it("print writes whole lines, and shows values as Lua's does", function()
    local output = output_of [[
      local object = setmetatable({}, { __tostring = function() return "x" end })
      local function show() print(nil, 1.5, false, "a\0b", object) print() end
      show()
      tram.spawn(show):join()
      local lanes = {}
      for i = 1, 4 do
        lanes[i] = tram.spawn(function() for n = 1, 3000 do print("worker", i, n) end end)
      end
      for i = 1, 4 do lanes[i]:join() end
    ]]
    local rest, lines = output:gsub("worker\t%d\t%d+\n", "")
    assert.same({ ("nil\t1.5\tfalse\ta\0b\tx\n\n"):rep(2), 12000 }, { rest, lines })
  end)
end)

describe("io.popen beside a lane", function()
  it("does not wait for the lane's read", function()
    if support.WINDOWS then return pending "it needs a FIFO" end
    if support.shell "getconf GNU_LIBC_VERSION" ~= 0 then return pending "it needs glibc" end
    assert.equal("true\tfed\n", output_of [[
      local fifo = os.tmpname()
      os.remove(fifo)
      os.execute("mkfifo " .. fifo)
      local reader = tram.spawn(function() return io.open(fifo):read "*l" end)
      local writer = io.open(fifo, "w")
      os.remove(fifo)
      -- The reader stays in its read for all but the first few of these.
      for _ = 1, 20 do assert(io.popen("echo hi"):read "*a" == "hi\n") end
      assert(tram.spawn(function() io.popen("true"):close() end):join())
      writer:write "fed\n"
      writer:close()
      print(reader:join())
    ]])
  end)

  it("does all that Lua's does, and both cross", function()
    if support.WINDOWS then return pending "io.popen is Lua's own on Windows" end
    assert.equal("true\ttrue\ttrue\n", output_of [[
      local checks_mode = not pcall(io.popen, "true", "x") or jit ~= nil -- Lua 5.4.0 does not
      local function exercise(popen)
        local path = os.tmpname()
        local file = io.open(path, "w")
        file:write "not yet flushed"
        local reading, writing = popen("cat " .. path .. "; exit 3"), nil
        local seen = { reading:read "*a", io.type(reading), reading:close() }
        writing = popen("cat >" .. path, "w")
        seen[#seen + 1] = tostring(writing:write "back" and writing:close())
        seen[#seen + 1] = io.open(path):read "*a" .. io.type(writing)
        seen[#seen + 1] = checks_mode and select(2, pcall(function() return popen("true", "x") end))
        os.remove(path)
        for i = 1, 8 do seen[i] = tostring(seen[i]) end
        return table.concat(seen, " ")
      end
      local original = io.popen
      local expected = exercise(original)
      local _, by_original = tram.spawn(exercise, original):join()
      local _, by_replacement = tram.spawn(exercise, io.popen):join()
      print(exercise(io.popen) == expected, by_original == expected, by_replacement == expected)
    ]])
  end)
end)

describe("luacov", function()
  -- The manual's recipe, and then `source`. Returns the hits of each line of that.
  local function hits_of(source)
    local recipe = support.read_file("docs/lanes.md"):match "```lua\n([^`]*luacov[^`]*)```"
    local directory = select(2, support.shell "mktemp -d"):match "[^\n]+"
    finally(function() support.shell("rm -rf " .. quote(directory)) end)
    support.write_file(directory .. "/main.lua", recipe .. source)
    support.write_file(directory .. "/config", ("statsfile = %q"):format(directory .. "/stats"))
    local command = ("LUACOV_CONFIG=%s/config %s -lluacov %s/main.lua")
      :format(quote(directory), support.lua_command(), quote(directory))
    assert.same({ 0, "9\n", "" }, { support.shell(command) })
    local stats = support.read_file(directory .. "/stats")
    local hits, line = {}, -select(2, recipe:gsub("\n", ""))
    for count in stats:match("main%.lua\n([^\n]*)"):gmatch "%d+" do
      line = line + 1
      hits[line] = tonumber(count)
    end
    return hits
  end

  it("sees tasks, their coroutines, lanes and workers", function()
    if support.shell(support.lua_command() .. " -l luacov.runner -e ''") ~= 0 then
      return pending "luacov is not installed"
    end
    local hits = hits_of [[
      local function generate()
        tram.sleep(0.001)
      end
      local function work()
        tram.run(function() coroutine.wrap(generate)() end)
      end
      work()
      local lanes, open = {}, tram.pool { size = 4, init = cover }
      for i = 1, 8 do lanes[i] = tram.spawn({ init = cover }, work) end
      for i = 1, 8 do assert(lanes[i]:join()) end
      open:map(work, { 1, 2, 3, 4, 5 })
    ]]
    assert.equal(14, hits[2])
  end)
end)
