-- A mixed load on 32 lanes: lua soak.lua SECONDS. No worker waits with a timeout that could hide a
-- lost wake-up, and the main script is the watchdog.
local tram = require "tram"

local SECONDS, STALL_SECONDS = tonumber(arg[1]), 30
local ACCOUNTS, BALANCE, PRODUCERS = 64, 100, 4

local stop = tram.var(false)
local left, right, merged = tram.queue(4), tram.queue(64), tram.queue(8)
local delivered = tram.table() -- for each producer, how many of its items have arrived, in order
local bank = tram.table()
for i = 1, ACCOUNTS do bank[i] = BALANCE end
local lock, changed, tokens = tram.lock(), tram.cond(), tram.var(2)
local first_half, second_half = tram.var(0), tram.var(0)
local turn, permits, inside = tram.var(0), tram.semaphore(2), tram.var(0)
local scratch = tram.table()

local function unless_stopped(f)
  return tram.or_else(function() stop:wait_until("==", true) end, f)
end

-- A role is a function of its number, which does one step each time; and how many lanes have it.
local roles = {}
local function role(name, lanes, step)
  roles[#roles + 1] = { name = name, lanes = lanes, step = step }
end

-- A producer's items all go through one queue, so they must arrive in order, once each.
role("producer", PRODUCERS, function(id, steps)
  local item = { from = id, number = steps + 1, padding = ("x"):rep(steps % 3000) }
  assert((id % 2 == 0 and left or right):put(item))
end)

role("mover", 4, function()
  unless_stopped(function() merged:put((select(2, tram.select { left, right }))) end)
end)

local function receive(item)
  assert(item.number == (delivered[item.from] or 0) + 1, "an item was lost or repeated")
  delivered[item.from] = item.number
end

role("consumer", 4, function() unless_stopped(function() receive(merged:take()) end) end)

role("teller", 4, function()
  local from, to, amount = math.random(ACCOUNTS), math.random(ACCOUNTS), math.random(20)
  tram.atomic(function()
    if bank[from] < amount then return end
    bank[from] = bank[from] - amount
    bank[to] = bank[to] + amount
  end)
end)

role("auditor", 1, function()
  local total = 0
  for _, balance in pairs(tram.snapshot(bank)) do total = total + balance end
  assert(total == ACCOUNTS * BALANCE, "the bank's total changed")
end)

role("monitor", 4, function()
  lock:with(function()
    while tokens:get() == 0 do changed:wait(lock) end
    tokens:add(-1)
  end)
  lock:with(function()
    assert(tokens:add(1) <= 2, "a token was made")
    changed:notify_one()
  end)
end)

role("deferrer", 3, function()
  tram.atomic(function()
    assert(first_half:get() == second_half:get(), "a deferred call was seen half done")
    first_half:add(1)
    tram.atomic_defer(function() second_half:add(1) end, second_half)
  end)
end)

role("relay", 3, function(id)
  unless_stopped(function()
    tram.wait_pred(function() return turn:get() % 3 == id % 3 end)
    turn:add(1)
  end)
end)

role("scheduler", 3, function()
  tram.run(function()
    local queue, sum = tram.queue(1), 0
    for i = 1, 8 do
      tram.go(function()
        permits:acquire()
        assert(inside:add(1) <= 2, "a semaphore let too many in")
        inside:add(-1)
        permits:release()
        queue:put(i)
      end)
    end
    for _ = 1, 8 do sum = sum + queue:take() end
    assert(sum == 36, "a task's item was lost")
  end)
end)

role("churner", 1, function(_, steps)
  local cycle = tram.table { ("y"):rep(2000) }
  cycle.self, scratch[steps], scratch[steps - 100] = cycle, cycle, nil
  assert(tram.count(scratch) <= 100, "a key came back")
end)

role("spawner", 1, function(_, steps)
  local victim = tram.spawn(function(queue) return queue:take() end, tram.queue())
  local _, echo = tram.spawn(function(n) return n end, steps):join()
  victim:cancel()
  assert(echo == steps and select(2, victim:join()) == tram.cancelled, "a lane ended wrongly")
end)

local function work(step, id, progress)
  local steps = 0
  while not stop:get() do
    step(id, steps)
    steps = steps + 1
    progress:set(steps)
  end
  return steps
end

local workers = {}
for _, r in ipairs(roles) do
  for id = 1, r.lanes do
    local name, progress = r.name .. " " .. id, tram.var(0)
    workers[#workers + 1] = { role = r, name = name, progress = progress, seen = 0,
                              lane = tram.spawn({ name = name }, work, r.step, id, progress) }
  end
end
assert(#workers == 32)

local function fail(problem)
  io.stderr:write("soak: ", problem, "\n")
  for _, waiter in ipairs(tram.waiters()) do
    io.stderr:write("  ", waiter.who, " at ", waiter.where or "?", "\n")
  end
  os.exit(1)
end

local function resident_megabytes()
  local status = assert(io.open "/proc/self/status")
  local kilobytes = status:read("*a"):match "VmRSS:%s*(%d+)"
  status:close()
  return kilobytes / 1024
end

local function steps_of(r)
  local steps = 0
  for _, worker in ipairs(workers) do
    if worker.role == r then steps = steps + worker.progress:get() end
  end
  return steps
end

-- Lanes of one role may pass each other over, so it is each role that must move.
local start, memory = tram.now(), {}
while tram.now() < start + SECONDS do
  tram.sleep(math.min(1, SECONDS / 12))
  memory[#memory + 1] = resident_megabytes()
  for _, worker in ipairs(workers) do
    local ok, problem, traceback = worker.lane:join(0)
    if ok == false then fail(worker.name .. ": " .. tostring(problem) .. "\n" .. traceback) end
  end
  for _, r in ipairs(roles) do
    local steps = steps_of(r)
    if steps ~= r.steps then r.steps, r.moved = steps, tram.now() end
    if tram.now() - r.moved > STALL_SECONDS then fail("every " .. r.name .. " has stalled") end
  end
end

-- The others stop of their own accord, but producers may be waiting for room.
stop:set(true)
local function drain_one()
  receive(select(2, tram.select { merged, left, right }))
  return "more"
end
local function all_ended()
  for _, worker in ipairs(workers) do assert(worker.lane:join()) end
end
repeat
  local in_time, more = tram.within(STALL_SECONDS, tram.or_else, drain_one, all_ended)
  if not in_time then fail "some lanes did not stop" end
until not more

for id = 1, PRODUCERS do
  if delivered[id] ~= workers[id].progress:get() then fail "items were lost at the end" end
end

local function peak(from, to)
  local most = 0
  for i = math.floor(#memory * from) + 1, math.floor(#memory * to) do
    most = math.max(most, memory[i])
  end
  return most
end

local early, late, stats = peak(0, 0.5), peak(0.5, 1), tram.stats()
for _, r in ipairs(roles) do print(("Lua: %-10s %12d steps"):format(r.name, steps_of(r))) end
print(("Lua: %d commits, %d conflicts, %d sleeps; at most %.0f MB, and then %.0f MB"):format(
  stats.commits, stats.aborts, stats.sleeps, early, late))
if stats.aborts == 0 or stats.sleeps == 0 then fail "nothing ever conflicted or slept" end
if late > early * 1.25 + 16 then fail "memory keeps growing" end
