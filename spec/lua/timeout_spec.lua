-- Only lower bounds on time are asserted: a wait that is too long is made endless.
local tram = require "tram"
local support = require "spec.lua.support"
local pack, after, BRIEF = support.pack, support.after, support.BRIEF

local TIMEOUT = pack(nil, "timeout")

-- Each makes a call that blocks until `release` is called. `wait` is true once it has gone on.
local waits = {}

function waits.take()
  local q = tram.queue()
  return function(timeout) return q:take(timeout) end, function() q:put(true) end
end

function waits.peek()
  local q = tram.queue()
  return function(timeout) return q:peek(timeout) end, function() q:put(true) end
end

function waits.put()
  local q = support.queue_of({ 1 }, 1)
  return function(timeout) return q:put(2, timeout) end, function() q:take() end
end

function waits.select()
  local queues = { tram.queue(), tram.queue() }
  return function(timeout) return tram.select(queues, timeout) end, function() queues[2]:put(1) end
end

function waits.within()
  local v = tram.var()
  return function(timeout) return tram.within(timeout, support.when_set, v) end,
         function() v:set(true) end
end

function waits.join()
  local v = tram.var()
  local lane = support.sleeper(support.when_set, v)
  return function(timeout) return lane:join(timeout) end, function()
    v:set(true)
    support.finish(lane)
  end
end

for name, make in pairs(waits) do
  describe("the timeout of " .. name, function()
    it("expires no sooner than asked, and the transaction goes on", function()
      local wait, release = make()
      local steps = tram.var(0)
      assert.same(TIMEOUT, after(BRIEF / 2, wait, BRIEF / 2))
      assert.same(TIMEOUT, after(BRIEF / 2, tram.atomic, function()
        steps:add(1)
        local result, problem = wait(BRIEF / 2)
        steps:add(1)
        return result, problem
      end))
      assert.equal(2, steps:get())
      release()
    end)

    it("does not wait if zero or less, yet goes on if it can", function()
      for _, timeout in ipairs { 0, -0.0, -1, -math.huge } do
        local wait, release = make()
        local change = support.stats_of(function()
          assert.same(TIMEOUT, pack(wait(timeout)))
          assert.same(TIMEOUT, pack(tram.or_else(function() return wait(timeout) end, error)))
        end)
        assert.equal(0, change.sleeps)
        release()
        assert.is_truthy(wait(timeout))
      end
    end)

    it("waits if nil or huge", function()
      local timeouts = pack(nil, math.huge, 1e10, 1e19, 1e300, math.maxinteger)
      for i = 1, timeouts.n do
        local wait, release = make()
        local lane = support.sleeper(wait, timeouts[i])
        release()
        assert.is_truthy(support.finish(lane))
      end
    end)

    it("is an error if NaN or no number, even with no need to wait", function()
      local wait, release = make()
      release()
      assert.matches("NaN", support.error_of(wait, 0 / 0))
      for _, timeout in ipairs { "soon", true, {} } do
        assert.matches("number", support.error_of(wait, timeout))
      end
      assert.is_truthy(wait(0))
    end)

    it("is not restarted by reruns", function()
      local wait, release = make()
      local noise = tram.var(0)
      local function wait_amid_noise()
        local attempts = 0
        local results = after(BRIEF, tram.atomic, function()
          attempts = attempts + 1
          noise:get()
          return wait(BRIEF)
        end)
        return attempts, results
      end
      repeat
        local lane = tram.spawn(wait_amid_noise)
        support.spin_until(function()
          noise:add(1)
          return lane:status() ~= "running"
        end, "the timeout")
        local attempts, results = support.finish(lane)
        assert.same(TIMEOUT, results)
      until attempts >= 3
      release()
    end)

    it("is beaten by a condition that holds when it has expired", function()
      local wait, release = make()
      local interfere, attempts = support.interference(release), 0
      assert.is_truthy(tram.atomic(function()
        attempts = attempts + 1
        if attempts == 2 then
          local late = tram.now() + BRIEF / 2
          repeat until tram.now() > late
          interfere()
        end
        return wait(BRIEF / 2)
      end))
    end)
  end)
end

describe("timeouts in one transaction", function()
  local q = tram.queue()

  it("add up when they come in a row", function()
    assert.same(TIMEOUT, after(3 * BRIEF, tram.atomic, function()
      q:take(BRIEF)
      tram.sleep(BRIEF)
      return q:take(BRIEF)
    end))
  end)

  it("end at the earliest when they are alternatives", function()
    local function long() return q:take(3600) end
    local function short() return "short", q:take(BRIEF) end
    assert.same(pack("short", nil, "timeout"), after(BRIEF, tram.or_else, long, short))
    assert.same(pack("short", nil, "timeout"), after(BRIEF, tram.or_else, short, long))
  end)

  it("end at the earliest when one is inside another", function()
    assert.same(TIMEOUT, after(BRIEF, tram.within, BRIEF, q.take, q, 3600))
    assert.same(pack(true, nil, "timeout"), after(BRIEF, tram.within, 3600, q.take, q, BRIEF))
  end)

  it("are kept apart when a rerun takes another path", function()
    local patient, other = tram.var(true), tram.queue()
    local lane = support.sleeper(tram.atomic, function()
      if patient:get() then return q:take(3600) end
      return other:take(BRIEF)
    end)
    patient:set(false)
    assert.same(TIMEOUT, pack(support.finish(lane)))
  end)

  it("do not carry over to the next", function()
    assert.same(pack(), after(2 * BRIEF, function()
      for _ = 1, 2 do tram.atomic(q.take, q, BRIEF) end
    end))
  end)
end)

describe("tram.within", function()
  it("gives true and the results, and passes arguments", function()
    assert.same(pack(true, nil, 2, nil), pack(tram.within(1, function(...) return ... end, nil, 2,
                                                          nil)))
  end)

  it("has no effect when it times out, and undoes nothing around it", function()
    local log = tram.queue()
    local function block()
      log:put("blocked")
      tram.queue():take()
    end
    assert.same(TIMEOUT, pack(tram.within(BRIEF, block)))
    tram.atomic(function()
      log:put("before")
      tram.within(BRIEF, block)
      log:put("after")
    end)
    assert.same({ "before", "after" }, log:drain())
  end)

  it("does not stop a body that is slow but not blocked", function()
    local v = tram.var(0)
    assert.same(pack(true, 1), pack(tram.within(BRIEF / 10, function()
      local late = tram.now() + BRIEF / 2
      repeat until tram.now() > late
      return v:add(1)
    end)))
  end)

  it("raises the body's error", function()
    local problem = {}
    assert.equal(problem, support.error_of(tram.within, 1, error, problem))
  end)
end)

describe("a timeout in a branch of or_else", function()
  it("is told from another by the line that calls or_else", function()
    local q, seconds, is_first = tram.queue(), BRIEF, true
    local function branch()
      local _, why = q:take(seconds)
      return why
    end
    local function otherwise() return "still waiting" end
    local outcome = tram.atomic(function()
      if is_first then
        is_first = false
        tram.or_else(branch) -- sleeps until its time is up, and reruns
      end
      seconds = 3600
      local why = tram.or_else(branch, otherwise)
      return why
    end)
    assert.equal("still waiting", outcome)
  end)
end)

describe("tram.sleep", function()
  it("lasts at least its time", function()
    assert.has_no_error(function() after(BRIEF, tram.sleep, BRIEF) end)
  end)

  it("does not wait for zero or less, and refuses NaN", function()
    assert.equal(0, support.stats_of(function()
      tram.sleep(0)
      tram.sleep(-1)
    end).sleeps)
    assert.matches("NaN", support.error_of(tram.sleep, 0 / 0))
  end)

  it("blocks a transaction like any other wait", function()
    assert.same(TIMEOUT, pack(tram.within(BRIEF, tram.sleep, math.huge)))
    assert.equal("next", tram.or_else(function() tram.sleep(3600) end, function()
      return "next"
    end))
  end)
end)

describe("tram.now", function()
  it("is one clock for all lanes, and never goes back", function()
    local before = tram.now()
    local there = support.finish(tram.spawn(tram.now))
    assert.is_true(0 < before and before <= there and there <= tram.now())
  end)
end)
