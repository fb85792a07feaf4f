-- What the child of a fork may do. Its exit status tells the parent how that went.
local faults = require "faults"
local harness = require "spec.faults.harness"
local scenarios = require "spec.faults.scenarios"
local tram = require "tram"
local world = require "spec.faults.world"

--- Runs `f` in a child, which then closes its state and exits. Returns what it wrote on stderr.
local function in_child(f, lanes)
  local log = io.tmpfile()
  local child = faults.fork(log, lanes or 0)
  if child == 0 then
    local ok, problem = xpcall(f, debug.traceback)
    if not ok then io.stderr:write(problem, "\n") end
    os.exit(ok, true)
  end
  local status = faults.await_child(child)
  log:seek "set"
  local text = log:read "a"
  log:close()
  assert(status == 0, ("the child's status is %d: %s"):format(status, text))
  return text
end

local function beside_busy_lanes(f)
  local count, stop, warm, lanes = tram.var(0), tram.promise(), tram.semaphore(0), {}
  for i = 1, 2 do
    lanes[i] = tram.spawn(function()
      -- They allocate nothing meanwhile, since the sanitizer's allocator does not survive a fork.
      local function add() tram.irrevocable(count:add(1)) end
      for turn = 1, math.huge do
        tram.atomic(add)
        if stop:status() ~= "running" then return end
        if turn == 100 then warm:release() end
      end
    end)
  end
  assert(warm:acquire() and warm:acquire())
  local ok, problem = pcall(f, count)
  stop:resolve()
  assert(lanes[1]:join() and lanes[2]:join())
  assert(ok, problem)
end

harness.test("the child of a process whose lanes were joined works fully, on copies", function()
  local w = world.new()
  local before = world.state(w)
  assert(tram.spawn(os.time):join())
  harness.equal(in_child(function()
    w.items:drain()
    for _, group in pairs(scenarios) do
      for _, scenario in pairs(group) do scenario(world.new()) end
    end
    harness.mentions(select(2, pcall(w.empty.take, w.empty)), "deadlock", "an endless wait")
  end), "", "stderr")
  harness.equal(world.state(w), before, "the parent's objects")
end)

harness.test("a pool that has had no job works in the child, and then in the parent", function()
  local pool = tram.pool { size = 2, globals = { base = 40 } }
  local function use()
    harness.equal(pool:map(function(n) return rawget(_G, "base") + n end, { 1, 2 })[2], 42, "sum")
    pool:close()
  end
  harness.equal(in_child(use), "", "stderr")
  use()
end)

harness.test("a lane that has just been joined does not count as running", function()
  for _ = 1, harness.is_long and 40 or 10 do
    assert(tram.spawn(os.time):join())
    assert(faults.child_may_use_tram())
  end
end)

harness.test("the child reports its own failures, and not the parent's", function()
  local function fail(text)
    local lane = tram.spawn(error, text)
    tram.wait_pred(function() return lane:status() == "failed" end)
    return lane
  end
  local lane = fail "the parent's"
  local text = in_child(function() fail "the child's" end)
  assert(not lane:join())
  assert(text:find "the child's" and not text:find "the parent's", text)
end)

harness.test("the child of a process with running lanes refuses every call", function()
  local w = world.new()
  beside_busy_lanes(function()
    for _ = 1, harness.is_long and 10 or 1 do
      harness.equal(in_child(function()
        for _, group in pairs(scenarios) do
          for name, scenario in pairs(group) do
            local ok, problem = pcall(scenario, w)
            harness.mentions(not ok and problem, "forked", name)
          end
        end
      end, 2), "", "stderr")
    end
  end)
end)

harness.test("os.execute and io.popen are safe beside running lanes, and in a body", function()
  beside_busy_lanes(function(count)
    local function run()
      local pipe = io.popen "echo alive"
      assert(pipe:read() == "alive" and pipe:close() and os.execute "exit 0")
    end
    run()
    assert(tram.spawn(run):join())
    tram.atomic(function() run(tram.irrevocable()) end)
    count:wait_until(">", count:get())
  end)
end)

harness.test("the child's event loop has a descriptor of its own", function()
  local loop = tram.loop()
  loop.step()
  in_child(function()
    tram.go(os.time)
    assert(faults.is_readable(loop.pollfd))
  end)
  assert(not faults.is_readable(loop.pollfd), "the child rang the parent's")
end)

harness.finish()
