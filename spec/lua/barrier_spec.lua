local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of, finish = support.pack, support.error_of, support.finish
local sleeper, BRIEF = support.sleeper, support.BRIEF

describe("a barrier", function()
  it("of one never blocks", function()
    local barrier = tram.barrier(1)
    assert.equal("barrier", tram.type(barrier))
    assert.same(pack(true), pack(barrier:wait()))
    assert.same(pack(true), pack(barrier:wait(0)))
  end)

  it("wakes nobody until the last party arrives, round after round", function()
    local barrier = tram.barrier(3)
    for _ = 1, 3 do
      local lanes = { sleeper(barrier.wait, barrier) }
      assert.equal(0, support.wakeups_of(function() lanes[2] = sleeper(barrier.wait, barrier) end))
      assert.is_true(barrier:wait(0))
      assert.same({ true, true }, support.finish_each(lanes))
    end
  end)

  it("no longer counts a party that timed out, but goes on counting the others", function()
    local barrier = tram.barrier(3)
    local first = sleeper(barrier.wait, barrier)
    assert.same(pack(nil, "timeout"), pack(barrier:wait(0)))
    assert.same(pack(nil, "timeout"), support.after(BRIEF, barrier.wait, barrier, BRIEF))
    local second = sleeper(barrier.wait, barrier)
    assert.is_true(barrier:wait(0))
    assert.same({ true, true }, support.finish_each { first, second })
  end)

  it("no longer counts a party that was cancelled", function()
    local barrier = tram.barrier(2)
    local doomed = finish(tram.spawn(function() return sleeper(barrier.wait, barrier) end))
    assert.same({ false, tram.cancelled }, { doomed:join(support.PATIENCE) })
    assert.same(pack(nil, "timeout"), pack(barrier:wait(0)))
  end)

  it("refuses to be in a transaction, and does not count that as an arrival", function()
    local barrier = tram.barrier(2)
    assert.matches("inside a transaction", error_of(tram.atomic, barrier.wait, barrier))
    assert.matches("inside a transaction", tram.atomic(error_of, barrier.wait, barrier))
    assert.same(pack(nil, "timeout"), pack(barrier:wait(0)))
  end)

  it("works from a deferred call and from a coroutine", function()
    local barrier, passed = tram.barrier(2), nil
    local lane = tram.spawn(function() return barrier:wait() and barrier:wait() end)
    tram.atomic(tram.atomic_defer, function() passed = barrier:wait() end)
    assert.is_true(coroutine.wrap(barrier.wait)(barrier))
    assert.same({ true, true }, { passed, finish(lane) })
  end)

  it("is freed, whether it was passed or not", function()
    assert.equal(0, support.leaks_of(function()
      return tram.barrier(1):wait(), tram.barrier(2):wait(1e-5)
    end))
  end)

  it("keeps more lanes than cores in step, with timeouts racing", function()
    local SIZE, ROUNDS, timeouts = support.CROWD, 200, tram.var(0)
    local barrier = tram.barrier(SIZE)
    repeat
      local arrivals = tram.var(0)
      local strays = support.finish_each(support.spawn_each(SIZE, function(i)
        local count = 0
        for round = 1, ROUNDS do
          arrivals:add(1)
          if not barrier:wait((round + i) % 4 * 2e-5) then
            timeouts:add(1)
            barrier:wait()
          end
          local seen = arrivals:get()
          if seen < round * SIZE or seen >= (round + 1) * SIZE then count = count + 1 end
        end
        return count
      end))
      assert.equal(0, math.max(support.unpack(strays)))
    until timeouts:get() >= 500
  end)
end)
