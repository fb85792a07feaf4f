-- Choosing an engine; the real RTM instructions; and that the tests would miss quiescence.
local support = require "spec.lua.support"

local ENGINES = { "lazy", "eager", "norec", "htm" }
local NAMES = "lazy, eager, norec and htm"

-- Runs Lua source in a child, after `prefix` on its command line.
local function run(prefix, source)
  local chunk = support.quote("local tram = require 'tram' " .. source)
  return support.shell(("env %s %s -e %s"):format(prefix, support.lua_command(), chunk))
end

local function output(prefix, source)
  local status, stdout, stderr = run(prefix, source)
  assert.equal(0, status, stderr)
  return stdout
end

local function refusal(prefix, source)
  local status, _, stderr = run(prefix, source)
  assert.equal(1, status, stderr)
  return stderr
end

describe("the engine", function()
  it("is lazy unless TRAM_ENGINE or a call says otherwise, and the call wins", function()
    assert.equal("lazy\n", output("TRAM_ENGINE=", "print(tram.engine())"))
    for _, name in ipairs(ENGINES) do
      assert.equal(name .. "\n", output("TRAM_ENGINE=" .. name, "print(tram.engine())"))
      assert.equal(name .. "\t2\n", output("TRAM_ENGINE=eager", ([[
        tram.engine(%q)
        local var = tram.var(1)
        tram.atomic(function() var:set(var:get() + 1) end)
        print(tram.engine(), var:get())]]):format(name)))
    end
  end)

  it("cannot have an unknown name, and the error lists them all", function()
    assert.matches("TRAM_ENGINE=turbo: .*" .. NAMES, refusal("TRAM_ENGINE=turbo", ""))
    assert.matches("'turbo': .*" .. NAMES, refusal("", "tram.engine 'turbo'"))
  end)

  it("cannot be changed after a transaction", function()
    assert.matches("once a transaction has run",
                   refusal("TRAM_ENGINE=lazy", "tram.var(1):set(2) tram.engine 'norec'"))
  end)
end)

local is_x86_64 = not support.WINDOWS and select(2, support.shell("uname -sm")) == "Linux x86_64\n"

-- QEMU runs xbegin, and aborts every transaction.
local emulated = is_x86_64 and describe or function(name) pending(name) end

emulated("htm, where every xbegin aborts,", function()
  local QEMU = "TRAM_ENGINE=htm qemu-x86_64 -cpu max"
  -- QEMU does not search PATH.
  local LUA_IN_QEMU = ([[sh -c 'lua=$(command -v "$0") && %s "$lua" "$@"']]):format(QEMU)
  local WORK = [[
    local queue = tram.queue(1)
    local lane = tram.spawn(function() for i = 1, 100 do queue:put(i) end end)
    local sum = 0
    for _ = 1, 100 do sum = sum + queue:take() end
    lane:join()
    local stats = tram.stats()
    print(sum, stats.hardware, stats.hardware_commits, stats.hardware_aborts > 0,
          stats.hardware_fallbacks > 0)]]

  it("finds that out, and runs in software", function()
    assert.equal("5050\tfalse\t0\tfalse\tfalse\n", output(LUA_IN_QEMU, WORK))
  end)

  it("falls back from each commit if it is forced to try", function()
    assert.equal("5050\ttrue\t0\ttrue\ttrue\n", output("TRAM_RTM=force " .. LUA_IN_QEMU, WORK))
  end)

  it("falls back from each C body too", function()
    local test = support.quote(os.getenv("BUILD") .. "/spec/retry_test")
    local status, stdout, stderr = support.shell("env TRAM_RTM=force " .. QEMU .. " " .. test)
    assert.equal(0, status, stdout .. stderr)
  end)
end)

local describe_native = support.WINDOWS and pending or describe

describe_native("a copy of the library without quiescence", function()
  local copy

  setup(function()
    copy = select(2, support.shell("mktemp -d")):gsub("\n", "")
    local status, _, stderr = support.shell(([[
      set -e; cp -R csrc spec/c %s; cd %s
      sed 's/^void activity_quiesce(.*{$/& return;/' csrc/tx/activity.c > mutated
      if cmp -s mutated csrc/tx/activity.c; then echo 'nothing was removed' >&2; exit 1; fi
      mv mutated csrc/tx/activity.c
      $TEST_CC -std=gnu11 -pthread -Icsrc/include -o test c/privatization_test.c csrc/libtram.c \
        -lcmocka -lm]]):format(support.quote(copy), support.quote(copy)), 240)
    assert.equal(0, status, stderr)
  end)

  teardown(function() support.shell("rm -r " .. support.quote(copy)) end)

  for _, name in ipairs(ENGINES) do
    it("fails the privatization test on " .. name, function()
      local _, verdict = support.shell(
        ("TRAM_ENGINE=%s CMOCKA_MESSAGE_OUTPUT=TAP %s/test | grep -m 1 'ok 1 '"):format(
          name, support.quote(copy)))
      assert.equal("not ok 1 - unlinking_waits_for_a_transaction_that_holds_the_pointer\n", verdict)
    end)
  end
end)
