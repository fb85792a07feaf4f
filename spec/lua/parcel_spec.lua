local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local require = require

local function describe_with(module, name, cases)
  describe(name, function()
    if pcall(require, module) then return cases(require(module)) end
    pending("needs " .. module)
  end)
end

describe("a parcel of a file", function()
  it("keeps its position and its buffers, and leaves the original closed", function()
    local file = io.tmpfile()
    file:write "one\ntwo\n"
    file:seek "set"
    file:read "*l"
    local parcel = tram.parcel(file)
    assert.same({ "closed file", "parcel" }, { io.type(file), tram.type(parcel) })
    local line, back = finish(tram.spawn(function()
      local own = parcel:open()
      local line = own:read "*l"
      own:seek "end"
      own:write "three\n"
      return line, tram.parcel(own)
    end))
    file = back:open()
    file:seek "set"
    assert.same({ "two", "one\ntwo\nthree\n" }, { line, file:read "*a" })
    assert.is_true(file:close())
  end)

  it("is opened by just one of those who try", function()
    local parcel = tram.parcel(io.tmpfile())
    local opened = 0
    for _, got in ipairs(support.finish_each(support.spawn_each(8, function()
      return parcel:open() ~= nil
    end))) do opened = opened + (got and 1 or 0) end
    assert.equal(1, opened)
    assert.same(pack(nil, "taken"), pack(parcel:open()))
  end)

  it("that nobody opens is flushed and closed, and its program waited for", function()
    local path = os.tmpname()
    finally(function() os.remove(path) end)
    for _, open in ipairs {
      function() return io.open(path, "w") end,
      function() return io.popen((support.WINDOWS and "more >" or "cat >") .. path, "w") end,
    } do
      support.write_file(path, "")
      local file = open()
      file:write "text"
      tram.queue():put(tram.parcel(file))
      tram.collect()
      assert.equal("text", (support.read_file(path):gsub("\r\n$", "")))
    end
  end)

  it("that is dropped does not use up the descriptors", function()
    assert.same({ 0, "", "" }, { support.shell("ulimit -n 1024; " .. support.lua_command() ..
      [[ -e 'local tram = require "tram"
        for _ = 1, 20000 do tram.parcel(assert(io.open "/dev/null")) end']]) })
  end)

  it("is refused where it makes no sense, and the file stays open", function()
    local file = io.tmpfile()
    assert.matches("inside a transaction", error_of(tram.atomic, tram.parcel, file))
    local parcel = tram.parcel(file)
    assert.matches("inside a transaction", error_of(tram.atomic, parcel.open, parcel))
    assert.matches("not open", error_of(tram.parcel, file))
    assert.matches("standard files", error_of(tram.parcel, io.stdout))
    assert.matches("file or connection expected", error_of(tram.parcel, 3))
    assert.matches("or a connection of", error_of(tram.parcel, tram.var()))
    assert.equal("file", io.type(parcel:open()))
  end)
end)

describe_with("socket", "a parcel of a LuaSocket connection", function(socket)
  local function connect()
    local server = assert(socket.bind("127.0.0.1", 0))
    local client = assert(socket.connect("127.0.0.1", (select(2, server:getsockname()))))
    local accepted = assert(server:accept())
    server:close()
    client:settimeout(support.PATIENCE)
    return client, accepted
  end

  it("works in a worker, and closes when that closes it", function()
    local client, accepted = connect()
    accepted:settimeout(25)
    client:send "ping\n"
    finish(tram.spawn(function(parcel)
      local own = parcel:open()
      own:send(("%s %s %d\n"):format(own:receive(), (own:getpeername()), (own:gettimeout())))
      own:close()
    end, tram.parcel(accepted)))
    assert.equal("ping 127.0.0.1 25\n", client:receive "*a")
  end)

  it("closes if nobody opens it", function()
    local client, accepted = connect()
    coroutine.wrap(function() tram.parcel(accepted) end)() -- whose stack keeps no stale copy
    tram.collect()
    assert.equal("closed", (select(2, client:receive())))
  end)

  it("is refused rather than lose what was read ahead", function()
    local client, accepted = connect()
    client:send "one\ntwo\n"
    accepted:receive()
    assert.matches("read ahead", error_of(tram.parcel, accepted))
    assert.equal("two", accepted:receive())
  end)

  it("stays full for a lane that lacks the library", function()
    local _, accepted = connect()
    local parcel, package = tram.parcel(accepted), package
    local lane = tram.spawn(function() package.path, package.cpath = "", ""; parcel:open() end)
    assert.matches("cannot open the parcel.*socket", (select(2, lane:join())))
    assert.is_truthy(parcel:open():send "x")
  end)
end)

describe_with("cqueues.socket", "a parcel of a cqueues socket", function(socket)
  it("keeps its unread input and its modes, and flushes its output", function()
    local near, far = socket.pair()
    near:setmode("b", "bf")
    far:setmode("b", "bn")
    far:write "one\r\ntwo\r\n"
    near:read "*l"
    near:write "before "
    finish(tram.spawn(function(parcel)
      local own = parcel:open()
      own:write(own:read "*l")
      own:flush()
      own:close()
    end, tram.parcel(near)))
    assert.equal("before two\r", far:read "*a")
    assert.matches("not open", error_of(tram.parcel, near))
  end)
end)

describe_with("luv", "a parcel of a luv connection", function(uv)
  it("works on a worker's loop", function()
    if support.WINDOWS then return pending "Windows refuses that" end
    local server, client, received, worker = uv.new_tcp(), uv.new_tcp(), "", nil
    assert(server:bind("127.0.0.1", 0))
    server:listen(1, function()
      local accepted = uv.new_tcp()
      server:accept(accepted)
      server:close()
      worker = tram.spawn(function(parcel)
        local own = parcel:open()
        own:write("hello", function() own:close() end)
        require("luv").run()
      end, tram.parcel(accepted))
    end)
    client:connect("127.0.0.1", server:getsockname().port, function()
      client:read_start(function(_, text)
        if text then received = received .. text else client:close() end
      end)
    end)
    uv.run()
    finish(worker)
    assert.equal("hello", received)
  end)
end)
