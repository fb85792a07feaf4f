local Host = require "spec.hosts.host"
local servers = require "spec.hosts.servers"
local CROWD = require("spec.lua.support").CROWD

local COMMAND = "haproxy -W -f haproxy.cfg"

describe("HAProxy", function()
  it("runs its example under load, reloads and exits", function()
    local host = Host.new("lua5.3", { "examples/hosts/haproxy" }, "haproxy.cfg")
    finally(function() host:remove() end)
    host:start(COMMAND)
    local expected = { [429] = 100 * CROWD - 100 }
    for left = 0, 99 do expected[tostring(left)] = 1 end
    assert.same(expected, host:load(100, "/", "X-Key: first"))
    assert.same(expected, host:load(100, "/", "X-Key: second"))
    host:reload "USR2"
    assert.same(expected, host:load(100, "/", "X-Key: first"))
    assert.equal(0, host:stop "USR1")
    assert.not_matches("exited with code [1-9]", host:log())
  end)

  it("says what a pool needs, if it may not start threads", function()
    local host = Host.new("lua5.3", { "spec/hosts/cases" }, "haproxy.cfg")
    finally(function() host:remove() end)
    local is_root = select(2, host:run "id -u") == "0\n"
    host:edit("haproxy.cfg", "insecure%-fork%-wanted", is_root and "user nobody" or "")
    host:start(COMMAND)
    assert.matches("insecure-fork-wanted", host:get "/job", 1, true)
  end)

  for _, directive in ipairs { "lua-load-per-thread", "lua-load" } do
    local function start(has_adapter)
      local host = Host.new("lua5.3", { "spec/hosts/cases" }, "haproxy.cfg")
      host:edit("haproxy.cfg", "lua%-load%-per%-thread", directive)
      if not has_adapter then
        host:edit("haproxy.lua", 'require "tram.haproxy"', "")
        -- A thread that waits for another's lock would stall the requests that it has itself.
        if directive ~= "lua-load" then host:edit("haproxy.cfg", "nbthread 2", "nbthread 1") end
      end
      host:start(COMMAND)
      return host
    end

    describe("with its adapter, by " .. directive, function()
      local host = servers.with_adapter(function() return start(true) end, "USR2", "USR1")

      it("parks a service", function()
        assert.same({ ["42"] = 25 * CROWD }, host():load(25, "/service"))
        assert.not_matches("polls", host():log())
      end)

      it("lets an action end its transaction", function()
        assert.same({ ["true"] = 5 * CROWD }, host():load(5, "/done"))
        assert.not_matches("ALERT", host():log())
      end)
    end)

    describe("without it, by " .. directive, function()
      servers.without_adapter(function() return start(false) end)
    end)
  end
end)
