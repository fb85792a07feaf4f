local Host = require "spec.hosts.host"

it("LÖVE runs its example, restarts twice and quits", function()
  local host = Host.new("luajit", { "examples/hosts/love" })
  finally(function() host:remove() end)
  assert.same({ 0, ("190 rows, 36100 tiles\n"):rep(3), "" }, { host:run "env HEADLESS=3 love ." })
end)
