local tram = require "tram"
local support = require "spec.lua.support"

local quote = support.quote
local io = io

describe("examples/barrier.lua", function()
  local barrier = require "examples.barrier"

  it("sums prefixes in lock step", function()
    local expected = {}
    for i = 1, 8 do expected[i] = ("1 + ... + %d = %d\n"):format(i, i * (i + 1) / 2) end
    assert.same({ 0, table.concat(expected), "" }, { support.run_file "examples/barrier.lua" })
  end)

  it("holds everyone until the last has arrived", function()
    local wait = barrier(3)
    local early = { support.sleeper(wait), support.sleeper(wait) }
    assert.same({ "running", "running" }, { early[1]:status(), early[2]:status() })
    assert.is_true(wait())
    assert.same({ false, false }, support.finish_each(early))
  end)

  it("lets no lane get a round ahead, and has one last lane in each", function()
    local PARTIES, ROUNDS = support.CROWD, 300
    local wait, arrivals, lasts, strays = barrier(PARTIES), tram.var(0), tram.var(0), tram.var(0)
    support.finish_each(support.spawn_each(PARTIES, function()
      for round = 1, ROUNDS do
        arrivals:add(1)
        if wait() then lasts:add(1) end
        local seen = arrivals:get()
        if seen < round * PARTIES or seen >= (round + 1) * PARTIES then strays:add(1) end
      end
    end))
    assert.same({ 0, ROUNDS }, { strays:get(), lasts:get() })
  end)

  it("refuses a number of parties that could never arrive", function()
    for _, parties in ipairs { 0, 1.5, "2" } do
      assert.matches("must be a positive integer", support.error_of(barrier, parties))
    end
  end)
end)

describe("examples/file_pool.lua", function()
  local FILE_POOL = "examples/file_pool.lua"
  local file_pool = require "examples.file_pool"
  local directory

  before_each(function() directory = select(2, support.shell "mktemp -d"):match "[^\n]+" end)
  after_each(function() support.shell("rm -rf " .. quote(directory)) end)

  -- Makes this lane call `opening(path)` before it opens a file, and `closing(close)` to close one.
  local function watch_files(opening, closing)
    local open = io.open
    io.open = function(path, mode) -- luacheck: ignore 122
      if mode ~= "ab" then return open(path, mode) end
      opening(path)
      local file, problem = open(path, mode)
      return file and {
        write = function(_, text) return file:write(text) end,
        flush = function() return file:flush() end,
        close = function() return closing(function() return file:close() end) end,
      }, problem
    end
  end

  local function in_lane(f) return support.finish(tram.spawn(f)) end

  it("writes every line with far fewer descriptors than files", function()
    local command = ("ulimit -n %d; exec %s %s %s") -- Wine needs some for each thread
      :format(support.WINDOWS and 64 or 16, support.lua_command(), FILE_POOL, quote(directory))
    assert.same({ 0, "6 lanes appended to 40 files with at most 4 open\n", "" },
                { support.shell(command) })
    for file = 1, 40 do
      local lines = { "", "", "", "", "", "" }
      for line in io.lines(("%s/%d.log"):format(directory, file)) do
        local lane, number = line:match "^lane (%d), line (%d)$"
        lines[tonumber(lane)] = lines[tonumber(lane)] .. number
      end
      assert.same({ "123", "123", "123", "123", "123", "123" }, lines)
    end
  end)

  it("reaches its limit and never exceeds it", function()
    local LIMIT, APPENDS = 3, 200
    local pool, open, most, prefix = file_pool(LIMIT), tram.var(0), tram.var(0), directory .. "/"
    local max = math.max
    support.finish_each(support.spawn_each(support.CROWD, function(lane)
      watch_files(function() most:update(max, open:add(1)) end,
                  function(close) return close(), nil, open:add(-1) end)
      for i = 1, APPENDS do pool:append(prefix .. i * lane % 11, "x") end
      pool:close()
    end))
    assert.same({ LIMIT, 0, LIMIT }, { most:get(), open:get(), pool.free:get() })
    assert.equal(support.CROWD * APPENDS, #select(2, support.shell("cat " .. quote(prefix) .. "*")))
  end)

  it("gives a slot to nobody until its file is closed", function()
    local pool, prefix = file_pool(1), directory .. "/"
    local closing, may_close = tram.var(), support.flag()
    local first = tram.spawn(function()
      watch_files(function() end, function(close)
        closing:set(true)
        support.await(may_close)
        return close()
      end)
      return pool:append(prefix .. "first", "1")
    end)
    support.spin_until(function() return closing:get() end, "the close")
    local second = support.sleeper(function() return pool:append(prefix .. "second", "2") end)
    assert.is_nil(io.open(prefix .. "second"))
    support.raise(may_close)
    assert.same({ true, true }, support.finish_each { first, second })
    assert.equal("2", support.read_file(prefix .. "second"))
  end)

  it("keeps the most recently used files open", function()
    local pool, prefix = file_pool(3), directory .. "/"
    assert.equal("abcb", in_lane(function()
      local opened = ""
      watch_files(function(path) opened = opened .. path:sub(-1) end,
                  function(close) return close() end)
      for name in ("abacacb"):gmatch "." do pool:append(prefix .. name, name) end
      return opened
    end))
    assert.equal("aaa", support.read_file(prefix .. "a"))
  end)

  it("is not held up by a lane that leaves its files open", function()
    local pool, prefix = file_pool(2), directory .. "/"
    for _ = 1, 3 do
      assert.is_true(in_lane(function()
        return pool:append(prefix .. "a", "a") and pool:append(prefix .. "b", "b")
      end))
    end
    assert.equal("bbb", support.read_file(prefix .. "b"))
  end)

  it("names a file that does not open, and keeps the slot", function()
    local pool, missing = file_pool(1), directory .. "/missing/file"
    assert.same({ nil, missing .. ": No such file or directory" }, { pool:append(missing, "x") })
    assert.equal(1, pool.free:get())
    assert.same({ 1, "", "file_pool: " .. missing .. "/1.log: No such file or directory\n" },
                { support.run_file(FILE_POOL, missing) })
  end)

  if not support.WINDOWS and support.shell "test -c /dev/full" == 0 then
    it("reports a full disk, and keeps the slot", function()
      local pool = file_pool(1)
      assert.same({ nil, "/dev/full: No space left on device" }, { pool:append("/dev/full", "x") })
      assert.equal(1, pool.free:get())
    end)
  end

  it("refuses bad arguments", function()
    local pool = file_pool(1)
    assert.matches("must be a positive integer", support.error_of(file_pool, 0))
    assert.matches("a path and a string", support.error_of(pool.append, pool, directory .. "/a"))
    assert.same({ 2, "", "usage: file_pool.lua DIRECTORY\n" }, { support.run_file(FILE_POOL) })
  end)
end)
