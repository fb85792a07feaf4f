-- The example and the manual's programs, which other specs run on the process's own store.
local Server = require "spec.redis.server"
local process = require "redis_process"
local support = require "spec.lua.support"
local tram = require "tram"
local quote = support.quote

local server

setup(function() server = Server.new "--appendonly yes --appendfsync always" end)
teardown(function() server:remove() end)

local function command(url, rest)
  return ("exec env STORE=%s %s %s"):format(quote(url or ""), support.lua_command(), rest)
end

local function output_of(line)
  local status, stdout, stderr = support.shell(line, 2 * Server.PATIENCE)
  assert.same({ 0, "" }, { status, stderr })
  return stdout
end

describe("examples/orders.lua", function()
  it("balances its books after a worker and the server have each been killed", function()
    local store, _, url = server:store()
    local function start(role, at)
      return process.start(command(at or url, "examples/orders.lua " .. role))
    end
    local claims, outcomes = store:table "claims", store:table "outcomes"
    local function until_settled(count)
      assert(tram.within(Server.PATIENCE, tram.wait_pred, function()
        return tram.count(outcomes) >= count
      end))
    end

    -- While the takings are locked, the worker can claim an order but not fill it.
    local doomed
    tram.atomic_defer(function()
      doomed = start "work"
      assert.equal(0, process.wait(start "order 10"))
      assert(tram.within(Server.PATIENCE, function() return claims[1] or tram.retry() end))
      process.signal(doomed, "kill")
    end, store:var("takings", 0))
    assert.equal(137, process.wait(doomed))

    -- One that had not yet opened the store would find no server. Only these two use its path.
    local by_path = "unix://" .. server.path .. url:match "%?.*"
    local others = { start("work", by_path), start("work", by_path) }
    Server.eventually("both workers to sleep", function()
      return select(2, server:call("CLIENT", "LIST", "TYPE", "pubsub"):gsub(" flags=%a*U", "")) == 2
    end)
    others[3] = start "order 100"
    until_settled(30)
    server:kill()
    server:start()
    assert.equal(0, process.wait(table.remove(others)))
    local books = output_of(command(url, "examples/orders.lua audit"))
    assert.equal("100 orders, 100 shipped, 1393 taken: the books balance\n", books)
    for _, worker in ipairs(others) do assert.equal(0, process.wait(worker)) end
  end)

  it("runs on lanes too", function()
    assert.matches("^300 orders, .* balance\n$",
      output_of(command(server:url(), "examples/orders.lua")))
  end)
end)

describe("docs/stores.md", function()
  local number = 0
  for source in support.read_file("docs/stores.md"):gmatch "\n```lua\n(.-)\n```" do
    number = number + 1
    it("has a program " .. number .. " that prints what it shows", function()
      assert.equal(source:match "%-%-> ([^\n]*)" .. "\n",
                   output_of(command(server:url(), "-e " .. quote(source))))
    end)
  end
end)

describe("the rock", function()
  if os.getenv "SANITIZE" ~= "" or support.LUAJIT then
    return pending "is built with LuaRocks only for PUC Lua, with no sanitizer"
  elseif _VERSION == "Lua 5.5"
    and support.shell "luarocks --lua-version 5.5 config variables.LUA_INCDIR" ~= 0 then
    return pending "needs a LuaRocks that finds Lua 5.5"
  end

  it("builds with LuaRocks, and serves this Tram", function()
    local site = server.directory
    output_of(("mkdir %s/source && cp -R csrc rockspec %s/source && cd %s/source && " ..
      "luarocks --lua-version %s --tree %s/tree make --deps-mode none CFLAGS='-O0 -fPIC' " ..
      "rockspec/redis/tram-redis-scm-1.rockspec >log 2>&1 || cat log >&2"):format(
        site, site, site, _VERSION:match "%d%.%d", site))
    assert.equal("7\n", output_of(command(server:url(), "-e " .. quote(([[
      local tram = require "tram"
      package.cpath = %q
      print(tram.store(os.getenv "STORE"):var("v", 3):add(4))]]):format(
        ("%s/tree/lib/lua/%s/?.so"):format(site, _VERSION:match "%d%.%d"))))))
  end)
end)
