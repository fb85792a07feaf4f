local tram = require "tram"
local support = require "spec.lua.support"

local error, pcall = error, pcall
local TWO = { lanes = 2, grain = 1 }

-- A loop of two iterations. The first goes on only once the second has called its argument.
local function run_pair(first, second)
  local is_ahead = support.flag()
  local function go_on() support.raise(is_ahead) end
  tram.ordered_for(1, 2, function(i)
    if i == 2 then return second(go_on) end
    support.await(is_ahead)
    first()
  end, TWO)
end

-- Checks that the loop ends well although `misbehave(spare)` runs on a state without iteration 1.
local function survives(misbehave)
  local ready, result, spare = tram.var(false), tram.var(0), tram.var(0)
  run_pair(function() ready:set(true) end, function(go_on)
    local is_ready = ready:get()
    go_on()
    if is_ready then result:add(1) else misbehave(spare) end
  end)
  assert.same({ 1, 0 }, { result:get(), spare:get() })
end

describe("tram.ordered_for", function()
  it("has the plain loop's effect, whatever the dependences", function()
    local function program(size)
      local cells, trace = tram.table(), tram.queue()
      return function(i)
        local seed = i
        for _ = 1, i % 4 do
          seed = (seed * 75 + 74) % 65537
          seed = seed + (cells[seed % size] or 0)
        end
        cells[seed % size] = seed % 1000
        if seed % 7 == 0 then trace:put(i) end
      end, function() return { tram.snapshot(cells), trace:drain() } end
    end
    for run, size in ipairs { 1, 5, 40, 300, 5000 } do
      local body, expected = program(size)
      for i = -200, 1500 do tram.atomic(body, i) end
      for _, options in ipairs { {}, { lanes = support.CROWD, grain = run }, { lanes = 1 } } do
        local same_body, found = program(size)
        tram.ordered_for(-200, 1500, same_body, options)
        local state = expected()
        expected = function() return state end
        assert.same(state, found())
      end
    end
  end)

  it("runs iterations side by side", function()
    local a, b = tram.var(0), tram.var(0)
    run_pair(function() a:add(1) end, function(go_on)
      b:add(1)
      go_on()
    end)
    assert.same({ 1, 1 }, { a:get(), b:get() })
  end)

  it("leaves exactly the iterations before an error, and raises that unchanged", function()
    local done, problem = tram.table(), {}
    assert.equal(problem, support.error_of(tram.ordered_for, 1, 500, function(i)
      done[i] = true
      if i >= 321 then error(problem) end
    end, { lanes = 4, grain = 7 }))
    assert.same({ 320, 320 }, { #done, tram.count(done) })
  end)

  describe("makes nothing of what a body does ahead of its turn:", function()
    it("nothing", function() survives(function() end) end)
    it("an error", function() survives(function() error("too soon") end) end)
    it("blocking", function() survives(tram.retry) end)
    it("a write", function() survives(function(spare) spare:set(1) end) end)
    it("a deferred call", function()
      survives(function(spare) tram.atomic_defer(function() spare:set(1) end, spare) end)
    end)
    it("becoming irrevocable", function()
      local reached = support.flag()
      survives(function() return pcall(tram.irrevocable) and support.raise(reached) end)
      assert.is_false(support.is_raised(reached))
      support.raise(reached)
    end)
    it("reading for ever", function()
      survives(function(spare) repeat until spare:get() == 1 end)
    end)
    it("computing for ever", function()
      survives(function() repeat until not tram.now() end)
    end)
  end)

  it("makes deferred calls in order, and later iterations see what they did", function()
    local calls, total, seen = tram.queue(), tram.var(0), tram.table()
    tram.ordered_for(1, 300, function(i)
      if i % 10 == 0 then seen[i / 10] = total:get() end
      if i % 3 ~= 0 then return end
      tram.atomic_defer(function()
        calls:put(i)
        total:add(1)
      end, total)
    end, { lanes = 3, grain = 4 })
    for n = 1, 100 do assert.equal(3 * n, calls:take(0)) end
    assert.equal(0, #calls)
    for n = 1, 30 do assert.equal(math.floor((10 * n - 1) / 3), seen[n]) end
  end)

  it("stops after the iteration whose deferred call fails", function()
    for _, last in ipairs { 40, 100 } do
      local done = tram.table()
      local problem = support.error_of(tram.ordered_for, 1, last, function(i)
        done[i] = true
        if i == 40 then tram.atomic_defer(function() error("disk full", 0) end) end
      end, { lanes = 3, grain = 6 })
      assert.matches("did commit.*disk full", problem)
      assert.equal(40, tram.count(done))
    end
  end)

  it("blocks only its task, on what another does in response to earlier iterations", function()
    local queue, taken = tram.queue(2), {}
    tram.run(function()
      tram.go(function()
        for i = 1, 50 do taken[i] = queue:take() end
      end)
      tram.ordered_for(1, 50, function(i) queue:put(i) end, { lanes = 2, grain = 5 })
    end)
    for i = 1, 50 do assert.equal(i, taken[i]) end
  end)

  it("takes and uses locks as the caller", function()
    local lock, count = tram.lock(), tram.var(0)
    tram.ordered_for(1, 20, function(i)
      if i == 5 then lock:acquire() end
      if i > 5 and tram.within(0, lock.subscribe, lock) then count:add(1) end
    end, TWO)
    assert.equal(15, count:get())
    lock:release()
    assert.is_true(support.is_free(lock))
  end)

  it("can be cancelled, which leaves some first iterations", function()
    local done = tram.table()
    local lane = tram.spawn(tram.ordered_for, 1, 2 ^ 50, function(i) done[i] = true end, TWO)
    tram.wait_pred(function() return done[100] end)
    lane:cancel()
    assert.same({ false, tram.cancelled }, { lane:join(support.PATIENCE) })
    assert.is_true(tram.atomic(function() return #done == tram.count(done) end))
  end)

  it("is part of an enclosing transaction", function()
    local count = tram.var(0)
    assert.equal(10, support.error_of(tram.atomic, function()
      tram.ordered_for(1, 10, function() count:add(1) end, TWO)
      error(count:get(), 0)
    end) + 0)
    assert.equal(0, count:get())
  end)

  it("takes empty ranges, and those at the limits", function()
    local greatest, seen = rawget(math, "maxinteger") or 2 ^ 53, tram.queue()
    local function body(i) seen:put(i) end
    for lanes = 1, 2 do
      tram.ordered_for(1, 0, body, { lanes = lanes })
      tram.ordered_for(greatest - 1, greatest, body, { lanes = lanes })
      tram.ordered_for(-greatest, 1 - greatest, body, { lanes = lanes })
      assert.same({ greatest - 1, greatest, -greatest, 1 - greatest }, seen:drain())
    end
  end)

  for ending, last in pairs {
    returns = "", raises = "error 'the last'", ["is cancelled"] = "tram.retry()",
  } do
    it("has no lane left when it " .. ending .. ", unless it has waited a second", function()
      assert.same({ 0, "", "" }, { support.run_script(([[
        local tram = require "tram"
        for _ = 1, 3 do
          local open, done = tram.var(0), tram.var(0)
          local function count_this_lane()
            if counted then return end
            local function close() open:add(-1) end
            counted = newproxy and newproxy(true) or setmetatable({}, { __gc = close })
            getmetatable(counted).__gc = close
            open:add(1)
          end
          local function body(i)
            done:set(i)
            if i < 20 then return tram.atomic_defer(count_this_lane) end
            %s
          end
          local lane = tram.spawn({ globals = { counted = true } }, function()
            local began = tram.now()
            pcall(tram.ordered_for, 1, 20, body, { lanes = 2, grain = 1 })
            return open:get() == 0 or tram.now() - began >= 1
          end)
          if ... == "is cancelled" then
            done:wait_until(">=", 19)
            lane:cancel()
          end
          assert(select(2, lane:join()) == true)
        end
      ]]):format(last), ending) })
    end)
  end

  it("leaks nothing", function()
    assert.equal(0, support.leaks_of(function() tram.ordered_for(1, 2, tram.now, TWO) end))
  end)

  it("names the cause of a bad argument", function()
    local function refusal(...) return support.error_of(tram.ordered_for, ...) end
    assert.matches("#1.*number expected", refusal(nil, 2, tram.now))
    assert.matches("#2.*integer", refusal(1, 2.5, tram.now))
    assert.matches("#3.*function expected", refusal(1, 2))
    assert.matches("unknown option 'threads'", refusal(1, 2, tram.now, { threads = 2 }))
    assert.matches("'lanes' must be an integer of", refusal(1, 2, tram.now, { lanes = 0 }))
    assert.matches("'grain' must be an integer of", refusal(1, 2, tram.now, { grain = 1.5 }))
    local file = io.tmpfile()
    assert.matches("argument 3.*file", refusal(1, 2, function() return file end, TWO))
    file:close()
  end)
end)
