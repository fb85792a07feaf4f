--- What holds of every store. spec/lua/store_spec.lua runs it on the process's own.
local tram = require "tram"
local support = require "spec.lua.support"
local error_of, finish, pack, BRIEF = support.error_of, support.finish, support.pack, support.BRIEF

--- `open()` gives a store in which the names below are free.
return function(it, assert, open)
  it("finds an object by its name, and refuses another kind", function()
    local store = open()
    local var = store:var("v", 1)
    assert.same({ 1, "var", "store" },
      { store:var("v", 2):get(), tram.type(var), tram.type(store) })
    assert.is_true(rawequal(var, store:var "v") and var ~= store:var "w")
    assert.matches("'v' is a var, not a queue", error_of(store.queue, store, "v"))
    store:queue("q", 1):put "only"
    assert.same({ nil, "timeout" }, { store:queue("q", 5):put("more", 0) })
    assert.is_true(finish(tram.spawn(function() return store:var "v" == var end)))
  end)

  it("deletes a name, which can then be had again", function()
    local store = open()
    store:queue("q"):put(1)
    assert.same({ true, false }, { store:delete "q", store:delete "q" })
    assert.equal(0, tram.count(store:table "q"))
    tram.atomic(function()
      store:table("q").key = 1
      store:delete "q"
      store:queue("q"):put(2)
    end)
    assert.same({ 2 }, store:queue("q"):drain())
  end)

  it("undoes making and deleting with the transaction", function()
    local store = open()
    store:var("v", 1)
    assert.equal("no", error_of(tram.atomic, function()
      store:delete "v"
      store:var("w", 1)
      error("no", 0)
    end))
    assert.same({ 1, 2 }, { store:var("v", 2):get(), store:var("w", 2):get() })
  end)

  it("refuses wrong arguments, and use after closing", function()
    local store = open()
    local queue, var = store:queue("q", 2), store:var("v", "text")
    for message, call in pairs {
      ["string expected"] = { store.var, store, 5 },
      ["1024"] = { store.table, store, ("n"):rep(1025) },
      ["at least 1"] = { store.queue, store, "other", 0 },
      ["no more arguments"] = { store.table, store, "t", {} },
      ["store expected"] = { store.var, queue, "v" },
      ["queue expected"] = { queue.take, var },
      ["nil is not an item"] = { queue.put, queue },
      ["never fit"] = { store:queue("one", 1).put_all, store:queue "one", { 1, 2 } },
      ["NaN"] = { queue.take, queue, 0 / 0 },
      ["number expected"] = { queue.peek, queue, {} },
      ["number of items"] = { queue.take_many, queue, 0 },
      ["does not hold a number"] = { var.add, var, 1 },
      ["function expected, got string"] = { var.update, var, "f" },
      ["invalid option"] = { var.wait_until, var, "=", 1 },
      ["another type"] = { var.wait_until, var, "<", 1 },
      ["index 2"] = { tram.select, { queue, var } },
      ["outside a transaction"] = { tram.await, var },
      ["inside a transaction"] = { tram.atomic, store.close, store },
    } do
      assert.matches(message, error_of(support.unpack(call)), 1, true)
    end
    store:close()
    store:close()
    assert.matches("closed", error_of(store.var, store, "v"))
  end)

  it("has a queue's methods", function()
    local queue = open():queue("q", 4)
    assert.is_true(queue:put_all { false, { 2 }, "three" })
    assert.same({ nil, "timeout" }, { queue:put_all({ 4, 5 }, BRIEF) })
    assert.same({ 3, false, false }, { #queue, queue:peek(), queue:take() })
    assert.same({ { 2 } }, queue:take_many(1))
    tram.atomic(function()
      queue:put_all { 4, 5, 6 }
      assert.same({ true, { 4, 5 }, 1 }, { queue:discard(), queue:take_many(2), #queue })
      queue:put(7)
      queue:close()
    end)
    assert.same({ nil, "closed" }, { queue:put(8) })
    local rest = {}
    for item in queue:each() do rest[#rest + 1] = item end
    assert.same({ { 6, 7 }, {} }, { rest, queue:drain() })
    assert.same({ nil, "closed" }, { queue:take_many(2) })
  end)

  it("has a table's operations", function()
    local t = open():table "t"
    t[1], t[2.0], t[2.5], t[true], t["\0:"], t.record = "a", "b", "c", false, 0, { list = { 7 } }
    assert.same({ 2, 6, "b", false, 7 }, { #t, tram.count(t), t[2], t[true], t.record.list[1] })
    assert.same({ n = 3 }, pack(t[{}], t[0 / 0], t.absent))
    assert.matches("NaN", error_of(function() t[0 / 0] = 1 end))
    assert.equal("a", tram.rawget(tram.rawset(t, "\0:", nil), 1))
    local keys = {}
    for key in tram.pairs(t) do keys[#keys + 1] = key end
    assert.same({ 1, 2, 5 }, { keys[1], keys[2], #keys })
    t.copy, t.record = t.record, nil
    assert.same({ "a", "b", [2.5] = "c", [true] = false, copy = { list = { 7 } } },
      tram.snapshot(t))
  end)

  it("keeps a timeout through reruns", function()
    local store = open()
    local queue, var = store:queue "q", store:var("v", 0)
    local noise = tram.spawn(function()
      while true do
        var:add(1)
        tram.sleep(BRIEF / 10)
      end
    end)
    local function take(timeout)
      var:get()
      return queue:take(timeout)
    end
    for _, wait in ipairs {
      function() return tram.atomic(take, BRIEF) end,
      function() return tram.within(BRIEF, take) end,
      function() return var:wait_until("<", 0, BRIEF) end,
      function() return queue:take(BRIEF) end,
      function() return tram.select({ queue }, BRIEF) end,
      function()
        return tram.or_else(take, function()
          tram.sleep(BRIEF)
          return nil, "timeout"
        end)
      end,
    } do
      assert.same(pack(nil, "timeout"), support.after(BRIEF, wait))
    end
    noise:cancel()
    assert.same({ false, tram.cancelled }, { support.unpack({ noise:join() }, 1, 2) })
  end)

  it("refuses a predicate's write", function()
    local var = open():var("v", 0)
    assert.matches("read%-only", error_of(tram.wait_pred, var.add, var, 1))
    assert.equal(0, var:get())
  end)

  it("locks the objects of a deferred call", function()
    local store = open()
    local var, queue, seen = store:var("v", 0), store:queue "q", {}
    local function look() return tram.within(0, var.get, var), queue:put(1, 0) end
    tram.atomic(function()
      pcall(tram.atomic, function()
        tram.atomic_defer(function() seen[#seen + 1] = "undone" end, queue)
        error "no"
      end)
      var:set(1)
      tram.atomic_defer(function()
        seen[#seen + 1] = { var:add(1), finish(tram.spawn(look)) }
      end, var)
      tram.atomic_defer(function() seen[#seen + 1] = { finish(tram.spawn(look)) } end)
    end)
    assert.same({ { 2, nil, true }, { true, true } }, seen)
    assert.matches("did commit.*failed: no",
      error_of(tram.atomic_defer, function() error("no", 0) end, var))
    assert.is_true((finish(tram.spawn(look))))
  end)

  it("carries handles and methods to lanes and pools", function()
    local store = open()
    local queue, pool = store:queue "q", tram.pool(1)
    local taker = tram.spawn(queue.take, queue)
    assert.is_true((pool:submit(function() store:queue("q"):put "sent" end):join()))
    assert.equal("sent", finish(taker))
    pool:close()
  end)
end
