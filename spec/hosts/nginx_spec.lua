local Host = require "spec.hosts.host"
local servers = require "spec.hosts.servers"
local CROWD = require("spec.lua.support").CROWD

local function start(directory, pattern, replacement)
  local host = Host.new("luajit", { directory }, "nginx.conf")
  if pattern then host:edit("nginx.conf", pattern, replacement) end
  host:start 'nginx -e stderr -p "$PWD" -c nginx.conf'
  return host
end

describe("nginx", function()
  it("runs its example under load, reloads and exits", function()
    local host = start "examples/hosts/nginx"
    finally(function() host:remove() end)
    assert.same({ ["9592"] = 50 * CROWD }, host:load(50, "/primes?below=100000"))
    host:reload "HUP"
    assert.same({ ["168"] = 200 * CROWD }, host:load(200, "/primes?below=1000"))
    assert.equal(400, select(2, host:get "/primes?below=many"))
    assert.same({ 0, "" }, { host:stop "QUIT", host:log() })
  end)

  it("says what to do if a pool was used before the fork", function()
    local host = start("spec/hosts/cases", "\n  }\n\n  init_worker[^\n]*", "\nrun_case 'job' }")
    finally(function() host:remove() end)
    assert.matches("init_worker_by_lua", (host:get "/job"))
  end)

  describe("with its adapter", function()
    local host = servers.with_adapter(function() return start "spec/hosts/cases" end, "HUP", "QUIT")

    it("keeps light threads apart, and gives up for one that is killed", function()
      assert.same({ "10 0 true", "" }, { host():get "/threads", host():log() })
    end)

    it("has a request own its locks in every phase", function()
      assert.same({ timeout = CROWD }, host():load(1, "/phases"))
      assert.same({ sent = 5 * CROWD }, host():load(5, "/keep_in_log"))
      assert.same({ ["true"] = 5 * CROWD }, host():load(5, "/keep_lock"))
      assert.equal("", host():log())
    end)
  end)

  describe("without it", function()
    servers.without_adapter(function()
      return start("spec/hosts/cases", 'require "tram.nginx"', "")
    end)
  end)
end)
