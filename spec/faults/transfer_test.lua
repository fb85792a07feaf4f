-- Random graphs make round trips, and are refused if they hold something that cannot cross.
local graph = require "spec.faults.graph"
local harness = require "spec.faults.harness"
local tram = require "tram"

local function echo(there, back)
  for value in there:each() do back:put(value) end
end

-- Each makes a round trip, and a check that a refusal left nothing behind.
local routes = {}

function routes.var()
  local var = tram.var()
  return function(value)
    var:set(value)
    return var:update(function(old) return old end), var:set(nil)
  end, function() return var:get() == nil end
end

function routes.queue()
  local queue = tram.queue(1)
  return function(value)
    return tram.atomic(queue.put, queue, value) and queue:take()
  end, function() return #queue == 0 end
end

function routes.lane()
  local there, back = tram.queue(), tram.queue()
  local lane, trips = tram.spawn(echo, there, back), 0
  return function(value)
    trips = trips + 1
    if trips % 16 > 1 then return there:put(value) and back:take() end
    return select(2, assert(tram.spawn(function() return value end):join()))
  end, function() return #there + #back == 0 end, function()
    there:close()
    assert(lane:join())
  end
end

function routes.table()
  local shared = tram.table()
  return function(value)
    shared.field = value
    local copy = tram.snapshot(shared).field
    shared.field = nil
    return copy
  end, function() return tram.count(shared) == 0 end
end

local REFUSED = {
  { "coroutine", coroutine.create(print) },
  { "userdata", io.tmpfile() },
  { "C function", ("x"):gmatch "x" },
}

for name, route in harness.sorted(routes) do
  harness.test("random graphs cross a " .. name, function()
    local trip, is_clean, close = route()
    local rounds = harness.is_long and 3000 or 150
    local ok, problem = true, nil
    for round = 1, rounds do
      ok, problem = pcall(function()
        local random = harness.random(harness.seed * 10007 + round)
        local root, nodes = graph.new(random, name == "table")
        graph.check_same(root, trip(root))
        local holder, bad = nodes[random(#nodes)], REFUSED[random(#REFUSED)]
        local put = type(holder) == "table" and rawset or debug.setupvalue
        put(holder, 1, bad[2])
        local crossed, refusal = pcall(trip, root)
        assert(not crossed and is_clean(), "a " .. bad[1] .. " crossed")
        harness.mentions(refusal, bad[1], "the refusal")
      end)
      if not ok then
        problem = ("graph %d: %s"):format(round, problem)
        break
      end
    end
    if close then close() end
    assert(ok, problem)
    harness.tally("graphs", rounds)
  end)
end

harness.finish()
