local Host = require "spec.hosts.host"

it("Neovim runs its example, whose workers find modules on the runtime path", function()
  local host = Host.new("luajit", { "examples/hosts/neovim", "spec/hosts/cases" })
  finally(function() host:remove() end)
  assert.same({ 0, "200\n1000\n", "" }, { host:run [[nvim --headless -n -u NORC -i NONE \
    --cmd "set rtp+=$PWD" -c 'luafile neovim.lua' -c 'qall!']] })
end)
