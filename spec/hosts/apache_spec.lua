local Host = require "spec.hosts.host"
local CROWD = require("spec.lua.support").CROWD

it("Apache runs its example under load, reloads and exits", function()
  local host = Host.new("lua5.3", { "examples/hosts/apache" }, "httpd.conf")
  finally(function() host:remove() end)
  host:start 'apache2 -d "$PWD" -f httpd.conf -DFOREGROUND'
  local expected = {}
  for request = 1, 50 * CROWD do expected["12586269025 " .. request] = 1 end
  assert.same(expected, host:load(50, "/handler.lua?n=50"))
  host:reload "USR1"
  assert.same(expected, host:load(50, "/handler.lua?n=50"))
  assert.equal(400, select(2, host:get "/handler.lua"))
  assert.equal(0, host:stop "TERM")
  assert.not_matches("lua:error", host:log())
  assert.not_matches("exit signal", host:log())
end)
