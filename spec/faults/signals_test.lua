-- Every wait, under a storm of signals.
local faults = require "faults"
local harness = require "spec.faults.harness"
local tram = require "tram"
local world = require "spec.faults.world"

local function set(w) w.number:set(1) end
local function put(w) w.empty:put(1) end
local function is_set(w) return w.number:get() > 0 end
local function notify(w)
  repeat w.cond:notify_one() until w.open:join(0.0002)
end

-- A wait that gives a true value or `nil, "timeout"`, what ends it, and what comes first.
local waits = {
  take = { function(w, t) return w.empty:take(t) end, put },
  peek = { function(w, t) return w.empty:peek(t) end, put },
  put = { function(w, t) return w.full:put(2, t) end, function(w) w.full:take() end },
  select = { function(w, t) return tram.select({ w.empty }, t) end, put },
  wait_until = { function(w, t) return w.number:wait_until(">", 0, t) end, set },
  retry = {
    function(w, t) return tram.within(t, function() return is_set(w) or tram.retry() end) end,
    set,
  },
  await = {
    function(w, t)
      return tram.within(t, function() return is_set(w) or tram.await(w.number) end)
    end,
    set,
  },
  wait_pred = {
    function(w, t) return tram.within(t, tram.wait_pred, is_set, w) end,
    set,
  },
  sleep = {
    function(w, t)
      return tram.or_else(function() return w.empty:take() end,
        function() return tram.sleep(t), "timeout" end)
    end,
    put,
  },
  semaphore = { function(w, t) return w.barred:acquire(t) end, function(w) w.barred:release() end },
  barrier = { function(w, t) return w.pair:wait(t) end, function(w) w.pair:wait() end },
  promise = { function(w, t) return w.open:join(t) end, function(w) w.open:resolve() end },
  join = { function(w, t) return w.helper:join(t) end, function() end },
  lock = {
    function(w, t)
      local held, why = w.lock:acquire(t)
      return held, held and w.lock:release() or why
    end,
    function(w) w.lock:release() end,
    function(w) w.lock:acquire() end,
  },
  cond = {
    function(w, t) return w.cond:wait(function(woken) return woken or nil, "timeout" end, t) end,
    notify,
  },
  cond_lock = { function(w, t) return w.lock:with(w.cond.wait, w.cond, w.lock, t) end, notify },
}

local SECONDS, SIGNALS = 0.002, 5

local function help(w, wait, ready, go, released)
  if wait[3] then wait[3](w) end
  ready:resolve()
  go:join()
  faults.await_signals(SIGNALS)
  released:set(true)
  wait[2](w)
end

local function weather(wait)
  local w, ready, go, released = world.new(), tram.promise(), tram.promise(), tram.var(false)
  w.helper = tram.spawn(help, w, wait, ready, go, released)
  ready:join()
  local enough = faults.await_signals(0) + SIGNALS
  repeat
    local start = tram.now()
    local result, why = wait[1](w, SECONDS)
    assert(tram.now() - start >= SECONDS, "it ended early")
    assert(result == nil and why == "timeout", "it had a spurious result")
  until faults.await_signals(0) >= enough
  go:resolve()
  assert(wait[1](w, math.huge) and released:get(), "it had a spurious result")
  w.open:resolve()
  assert(w.helper:join())
end

local function storm(restart, f)
  local ok, problem = faults.in_storm(restart, f)
  assert(ok, problem)
end

local places = {
  script = function(restart, wait) storm(restart, function() weather(wait) end) end,
  task = function(restart, wait) storm(restart, function() tram.run(weather, wait) end) end,
  lane = function(restart, wait)
    assert(tram.spawn(storm, restart, function() weather(wait) end):join())
  end,
}

for name, wait in harness.sorted(waits) do
  harness.test(name .. " is not ended by signals", function()
    for _, place in harness.sorted(places) do
      place(false, wait)
      place(true, wait)
      harness.tally("waits in a storm", 2)
    end
  end)
end

harness.finish()
