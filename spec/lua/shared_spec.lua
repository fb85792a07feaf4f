local tram = require "tram"
local support = require "spec.lua.support"
local error_of = support.error_of

describe("tram.shared", function()
  it("makes an object once, and keeps it", function()
    assert.is_nil(tram.shared "kept")
    tram.shared("kept", tram.queue):put("item")
    collectgarbage()
    assert.equal(tram.shared "kept", tram.shared("kept", error))
    assert.equal("item", tram.shared("kept"):take(0))
    assert.is_nil(tram.shared "kept\0")
  end)

  it("gives racing callers the same object", function()
    local barrier = tram.barrier(4)
    local objects = support.finish_each(support.spawn_each(4, function()
      return tram.shared("raced", function()
        barrier:wait()
        return tram.var()
      end)
    end))
    for _, object in ipairs(objects) do assert.equal(tram.shared "raced", object) end
  end)

  it("is not undone with a transaction, and neither is what made the object", function()
    error_of(tram.atomic, function()
      tram.shared("lasting", function() return support.queue_of { "first" } end):put("undone")
      error("undo")
    end)
    assert.same({ "first" }, tram.shared("lasting"):drain())
  end)

  it("leaves the name free after an error", function()
    assert.matches("string expected", error_of(tram.shared, 1))
    assert.matches("bad argument #2", error_of(tram.shared, "free", 1))
    assert.matches("must return a Tram object", error_of(tram.shared, "free", os.time))
    assert.matches("oops", error_of(tram.shared, "free", function() error("oops") end))
    assert.is_nil(tram.shared "free")
  end)

  -- Each thread finds the objects by name, and ends with a lock held. That is released when the
  -- thread exits, which may be after cqueues has reported its end.
  local THREADS = [[
    local tram = require "tram"
    local function work(cpath)
      package.cpath = cpath
      local own = require "tram"
      local jobs, sum = own.shared("jobs"), own.shared("sum", function() return own.var(0) end)
      for n in jobs:each() do own.atomic(function() sum:set(sum:get() + n) end) end
      own.shared("lock", own.lock):acquire()
    end
    local jobs, threads = tram.shared("jobs", function() return tram.queue(2) end), {}
    for i = 1, 3 do threads[i] = %s end
    for n = 1, 1000 do jobs:put(n) end
    jobs:close()
    for _, thread in ipairs(threads) do thread:join() end
    io.write(tram.shared("sum"):get(), " ", tostring(tram.shared("lock"):acquire(20)))
    -- Closing the state would have cqueues destroy a locked mutex, which ThreadSanitizer reports.
    os.exit(0)
  ]]
  for library, start in pairs {
    luv = [[require("luv").new_thread(work, package.cpath)]],
    cqueues = [[require("cqueues.thread").start(function(_, code, cpath) load(code)(cpath) end,
                                               string.dump(work), package.cpath)]],
  } do
    it("lets the threads of " .. library .. " meet", function()
      assert.same({ 0, "500500 true", "" }, { support.run_script(THREADS:format(start)) })
    end)
  end
end)
