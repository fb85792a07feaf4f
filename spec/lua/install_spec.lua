-- Getting Tram onto a machine. Nothing here reaches the network, installs a package or changes
-- the checkout.
local support = require "spec.lua.support"

if support.WINDOWS then return pending "install: it installs on this system" end

local quote = support.quote
local scratch

before_each(function() scratch = select(2, support.shell "mktemp -d"):match "[^\n]+" end)
after_each(function() support.shell("rm -rf " .. quote(scratch)) end)

-- The output of a command that must succeed, run in the scratch directory.
local function sh(command)
  local status, stdout, stderr = support.shell("set -e; cd " .. quote(scratch) .. "; " .. command,
                                               240)
  assert(status == 0, ("%s\nexited with %d:\n%s%s"):format(command, status, stdout, stderr))
  return stdout
end

-- Each route starts from a copy of the working tree, which is gone by the time the rock is used.
describe("the rock", function()
  -- LuaRocks may take 5.1 to mean plain Lua, and looks only for the system's.
  local directory = os.getenv("LUA_CFLAGS"):match "%-I(%S+)"
  local HEADERS = directory and " LUA_INCDIR=" .. directory or ""

  -- Its only server is an empty directory.
  local function luarocks(arguments)
    return ("luarocks --lua-version %s --only-server %s --tree %s %s"):format(
      _VERSION:match "[%d.]+", quote(scratch .. "/server"), quote(scratch .. "/tree"),
      arguments .. HEADERS)
  end

  -- One route compiles as users do; the others save the optimizer's time.
  local QUICKLY = " CFLAGS='-O0 -fPIC'"

  local function assert_installed()
    sh "mv copy/examples/produce1consume2.lua .; rm -rf copy"
    local tree = ("%s/tree/%%s/lua/%s/?"):format(scratch, _VERSION:match "[%d.]+")
    local paths = ("package.path, package.cpath = %q, %q"):format(
      tree:format "share" .. ".lua;" .. tree:format "share" .. "/init.lua",
      tree:format "lib" .. ".so")
    assert.matches("after it commits",
                   sh(support.lua_command() .. " -e " .. quote(paths) .. " produce1consume2.lua"))
    local modules = "copas cqueues haproxy luv nginx tarantool types "
    assert.equal(modules:gsub("(%a+) ", "./tram/%1.lua\n"),
                 sh("cd tree/share/lua/*; find . -type f | sort"))
    assert.equal(support.read_file "types/tram.lua",
                 support.read_file((tree:format "share":gsub("%?$", "tram/types.lua"))))
  end

  before_each(function()
    sh "mkdir copy server"
    assert.equal(0, (support.shell(
      "tar -cf - --exclude .git --exclude './build*' --exclude '*.o' --exclude '*.so' . | " ..
      "tar -xf - -C " .. quote(scratch .. "/copy"))))
  end)

  it("installs with luarocks make", function()
    if _VERSION == "Lua 5.5" and support.run_script [[require "luarocks.loader"]] ~= 0 then
      return pending "the rock needs a LuaRocks that knows Lua 5.5"
    end
    sh("cd copy; " .. luarocks "make" .. (_VERSION == "Lua 5.4" and "" or QUICKLY))
    assert_installed()
  end)

  it("refuses plain Lua 5.1 and 5.2", function()
    for _, version in ipairs { 501, 502 } do
      sh(("echo '#define LUA_VERSION_NUM %d' >lua.h; touch lauxlib.h lualib.h"):format(version))
      local status, _, stderr = support.shell("cc -E -I" .. quote(scratch) .. " csrc/module.c")
      assert.equal(1, status)
      assert.matches("Tram needs Lua 5.3 or later, or LuaJIT", stderr)
    end
  end)

  -- The other routes are the same for every Lua.
  if _VERSION ~= "Lua 5.4" then return end

  it("installs from a source rock", function()
    sh "make -C copy rock BUILD=../out; rm -rf copy/csrc"
    sh(luarocks "install out/tram-scm-1.src.rock" .. QUICKLY)
    assert_installed()
  end)

  it("installs from a local git URL", function()
    -- Neither the user's configuration nor the repository of a hook that runs the tests applies.
    local isolated = "unset $(git rev-parse --local-env-vars); export GIT_CONFIG_GLOBAL=/dev/null; "
    sh(isolated .. "cd copy; git init -q; git add .; " ..
       "git -c user.name=test -c user.email= commit -q -m 'The working tree'")
    sh "make -C copy git-rockspec BUILD=../out; rm -rf copy/csrc"
    sh(isolated .. luarocks "install out/tram-scm-1.rockspec" .. QUICKLY)
    assert_installed()
  end)
end)

-- The script sees a machine whose only commands are those in the scratch directory.
describe("scripts/setup", function()
  local function command(name, body)
    support.write_file(scratch .. "/" .. name, "#!/bin/sh\n" .. body .. "\n")
    sh("chmod +x " .. name)
  end

  -- Returns the status, the messages, and the calls of sudo and apt-get.
  local function setup(arguments)
    local status, _, stderr = support.shell("PATH=" .. quote(scratch) .. " scripts/setup " ..
                                            arguments)
    return status, stderr, support.read_file(scratch .. "/calls")
  end

  before_each(function()
    sh "touch calls lists; for c in dirname env ln; do ln -s $(command -v $c) .; done"
    command("git", ":")
    command("id", "echo 0")
    command("apt-get", [[
      cd "$PATH"
      for word; do
        case $word in
          update) echo update >>calls; : >lists ;;
          install) printf install >>calls ;;
          zip | git | lua-check)
            printf ' %s' "$word" >>calls
            [ ! -e lists ] || ln -s git "$(case $word in lua-*) echo luacheck ;; *) echo zip; esac)"
        esac
      done
      [ "$word" = update ] || echo >>calls
      [ -e lists ] ]])
  end)

  it("does and says nothing when all is there", function()
    assert.same({ 0, "", "" }, { setup "git" })
  end)

  it("installs only what is missing, and says so", function()
    assert.same({ 0, "setup: installing: zip lua-check\n", "install zip lua-check\n" },
                { setup "git zip luacheck" })
  end)

  it("updates the package lists when it must", function()
    sh "rm lists"
    local status, _, calls = setup "zip"
    assert.same({ 0, "install zip\nupdate\ninstall zip\n" }, { status, calls })
  end)

  it("goes through sudo when not root", function()
    command("id", "echo 1000")
    command("sudo", [[printf 'sudo ' >>"$PATH/calls"; exec "$@"]])
    assert.same({ 0, "setup: installing through sudo: zip\n", "sudo install zip\n" },
                { setup "zip" })
  end)

  local function assert_names_zip(arguments, reason)
    local status, messages, calls = setup(arguments)
    assert.same({ 1, "" }, { status, calls })
    assert.matches(reason .. "[^\n]*:\n  zip\n.*apt%-get install zip\n$", messages)
  end

  it("installs nothing when asked to check", function()
    assert_names_zip("--check git zip", "please install")
  end)

  it("names what is needed on another system", function()
    sh "rm apt-get"
    assert_names_zip("git zip", "please install")
  end)

  it("names what is needed when there is no sudo", function()
    command("id", "echo 1000")
    assert_names_zip("git zip", "no sudo")
  end)

  it("fails when the installation does, or does not help", function()
    command("apt-get", "exit 100")
    assert_names_zip("git zip", "could not install")
    command("apt-get", "exit 0")
    assert_names_zip("git zip", "still missing")
  end)
end)
