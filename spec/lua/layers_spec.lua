-- The check of `make lint` on the layers, tried on copies of the tree with one fault each.
local support = require "spec.lua.support"

if support.WINDOWS then return pending "layers: it needs a POSIX shell" end

describe("scripts/layers.lua", function()
  local copy

  before_each(function()
    copy = select(2, support.shell "mktemp -d"):match "[^\n]+"
    assert.equal(0, (support.shell("cp -R csrc/. " .. support.quote(copy))))
  end)

  after_each(function() support.shell("rm -rf " .. support.quote(copy)) end)

  local function verdict_with(path, line)
    path = copy .. "/" .. path
    support.write_file(path, support.read_file(path) .. line .. "\n")
    local status, output = support.run_file("scripts/layers.lua", copy)
    return { status, output }
  end

  it("accepts an include that points down", function()
    assert.same({ 0, "" }, verdict_with("lua/lanes/pool.c", '#include "../../os/cpu.h"'))
  end)

  it("refuses one that points up, in the binding", function()
    assert.same({ 1, "lua/call/call.h: includes lua/tasks/park.h, which is in a higher layer\n" },
                verdict_with("lua/call/call.h", '#include "../tasks/park.h"'))
  end)

  it("refuses one that points up, in the core", function()
    assert.same({ 1, "engine/lazy.c: includes tx/tx.h, which is in a higher layer\n" },
                verdict_with("engine/lazy.c", '#include "../tx/tx.h"'))
  end)

  it("refuses a declaration of what the header's own file only calls", function()
    assert.same({ 1, "sync/lock.h: declares scope_run, which sync/lock.c does not define\n" },
                verdict_with("sync/lock.h", "INTERNAL int scope_run(void);"))
  end)

  it("refuses the same for a variable", function()
    assert.same({ 1, "sync/lock.h: declares var_type, which sync/lock.c does not define\n" },
                verdict_with("sync/lock.h", "INTERNAL_EXTERN const struct shared_type var_type;"))
  end)
end)
