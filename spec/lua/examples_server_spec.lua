local cqueues = require "cqueues"
local socket = require "cqueues.socket"
local support = require "spec.lua.support"

local ENDLESS = "1000000000000\n"

-- Runs `f(connect, stop)` beside a server with one worker and a backlog of one, then stops that.
local function with_server(timeout, f)
  local server = assert(io.popen(("exec timeout -s KILL %d sh -c %s 2>&1"):format(support.PATIENCE,
    support.quote(("echo $$; exec %s examples/server.lua 0 1 1 %g"):format(
      support.lua_command(), timeout)))))
  local pid, port = assert(tonumber(server:read())), assert(tonumber(server:read()))
  local is_stopped = false
  local function stop()
    if not is_stopped then os.execute("kill -TERM " .. pid) end
    is_stopped = true
  end
  local function connect(request)
    local connection = socket.connect("127.0.0.1", port)
    connection:settimeout(support.PATIENCE)
    assert(connection:xwrite(request, "n"))
    return connection
  end
  local ok, problem = cqueues.new():wrap(f, connect, stop):loop()
  stop()
  local rest = server:read("*a")
  server:close()
  assert(ok, problem)
  assert.equal("stopped\n", rest)
end

describe("examples/server.lua", function()
  it("answers in order, and outlives bad requests and clients that leave", function()
    with_server(support.PATIENCE, function(connect)
      connect("nonsense\n"):close()
      local client = connect("100\nmany\n10000\n")
      assert.same({ "25", "error: expected a number", "1229" }, { client:read("*l", "*l", "*l") })
    end)
  end)

  it("times a request out, and frees its worker", function()
    with_server(0.5, function(connect)
      local client = connect(ENDLESS .. "10\n")
      assert.same({ "timeout", "4" }, { client:read("*l", "*l") })
    end)
  end)

  it("refuses what it has no room for, and answers the rest before it stops", function()
    with_server(1, function(connect, stop)
      local clients = { connect(ENDLESS), connect(ENDLESS), connect(ENDLESS) }
      -- Connections are served in order, so this reply shows that those requests have been read.
      local idle = connect("nonsense\n")
      assert.equal("error: expected a number", idle:read())
      stop()
      local replies = {}
      for i, client in ipairs(clients) do replies[i] = assert(client:read()) end
      table.sort(replies)
      assert.same({ "busy", "timeout" }, { replies[1], replies[3] })
      assert.is_nil((idle:read()))
    end)
  end)

  it("explains its arguments", function()
    local status, _, stderr = support.run_file("examples/server.lua", 0, "many")
    assert.equal(2, status)
    assert.matches("usage", stderr)
  end)
end)
