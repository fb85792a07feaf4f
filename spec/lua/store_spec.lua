-- The process's own store. `make test-redis` tests the others.
local tram = require "tram"
local support = require "spec.lua.support"

describe("the process's store", function()
  require "spec.redis.contract"(it, assert, function()
    local store = tram.store()
    for _, name in ipairs { "q", "t", "v", "w" } do store:delete(name) end
    return store
  end)

  it("holds ordinary objects, which mix with others", function()
    local named, plain = tram.store():queue "ordinary", tram.queue()
    assert.equal(getmetatable(plain), getmetatable(named))
    named:put(print)
    tram.atomic(function() plain:put(tram.store():queue("ordinary"):take()) end)
    assert.equal(print, plain:take())
  end)

  it("checks the options that it has no use for", function()
    assert.equal("store", tram.type(tram.store(nil, { timeout = 1 })))
    assert.matches("unknown option 'port'", support.error_of(tram.store, nil, { port = 1 }))
    assert.matches("above 0", support.error_of(tram.store, nil, { lease = 0 }))
  end)
end)

describe("a URL, without the rock", function()
  it("gives an error that says what to install", function()
    local status, _, stderr = support.run_script [[
      local tram = require "tram"
      package.path, package.cpath = "", ""
      tram.store "unix:///nowhere"
    ]]
    assert.equal(1, status)
    assert.matches("needs the rock tram-redis; install it", stderr, 1, true)
  end)
end)

describe("examples/orders.lua", function()
  it("balances its books in one process", function()
    local status, stdout, stderr =
      support.shell("unset STORE; " .. support.lua_command() .. " examples/orders.lua")
    assert.same({ 0, "" }, { status, stderr })
    assert.matches("^300 orders, .*the books balance\n$", stdout)
  end)
end)
