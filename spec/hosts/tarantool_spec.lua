local Host = require "spec.hosts.host"

local function steps_from(first)
  local total = 0
  for start = first, first + 999 do
    local n = start
    while n > 1 do n, total = n % 2 == 0 and n / 2 or 3 * n + 1, total + 1 end
  end
  return total .. "\n"
end

describe("Tarantool", function()
  local host
  before_each(function()
    host = Host.new("luajit", { "examples/hosts/tarantool", "spec/hosts/cases" })
  end)
  after_each(function() host:remove() end)

  it("runs its example under load, loads it again and exits", function()
    local address = "127.0.0.1:" .. host.port
    local function client(first)
      return { host:run(("tarantool tarantool_client.lua %s %d"):format(address, first)) }
    end
    host:edit("app.lua", "$", [[
      if not package.loaded.reloads then
        package.loaded.reloads = require("fiber").new(function()
          while not require("fio").path.exists "reload" do require("fiber").sleep(0.01) end
          dofile "app.lua"
          require("log").info "reloaded"
        end)
        require("log").info "loaded"
      end]])
    host:start("tarantool app.lua " .. address)
    Host.await(function() return host:log():find "I> loaded" end, "the schema")
    assert.same({ 0, steps_from(1), "" }, client(1))
    host:run "touch reload"
    Host.await(function() return host:log():find "reloaded" end, "the reload")
    assert.same({ 0, steps_from(501), "" }, client(501))
    assert.equal(0, host:stop "TERM")
  end)

  for _, case in ipairs { "bodies", "locks", "tasks", "bodies adapter", "locks adapter",
                          "tasks adapter", "endings adapter" } do
    it("passes the case " .. case, function()
      assert.same({ 0, "ok\n", "" }, { host:run("tarantool tarantool.lua " .. case) })
    end)
  end
end)
