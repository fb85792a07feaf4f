-- tarantool tarantool.lua CASE [adapter]. It prints "ok", and has to exit by itself.
if arg[2] then require "tram.tarantool" end
local fiber, tram = require "fiber", require "tram"

-- Runs `f(i)` in `count` fibers, and returns the list of their errors.
local function in_fibers(count, f)
  local fibers, problems = {}, {}
  for i = 1, count do
    fibers[i] = fiber.new(f, i)
    fibers[i]:set_joinable(true)
  end
  for i = 1, count do
    local ok, problem = fibers[i]:join()
    if not ok then problems[#problems + 1] = tostring(problem) end
  end
  return problems
end

local cases = {}

function cases.bodies()
  box.cfg { log_level = 1 }
  local space, total, plain = box.schema.space.create "s", tram.var(0), tram.var(0)
  space:create_index "p"
  local function write() space:replace { total:add(1) } end
  local problems = in_fibers(30, function(i)
    assert(total:get() == 0)
    plain:add(1)
    if i % 2 == 0 then tram.atomic(write) else tram.or_else(tram.retry, write) end
  end)
  for _, problem in ipairs(problems) do assert(problem:find "another fiber", problem) end
  assert(#problems > 0 and total:get() == 30 - #problems)
  assert(select(2, tram.spawn(plain.get, plain):join()) == 30)
end

function cases.locks()
  local lock, count = tram.lock(), tram.var(0)
  local function increment()
    local before = count:get()
    fiber.sleep(0.001)
    count:set(before + 1)
  end
  for _, guard in ipairs { function() lock:with(increment) end,
                           function() tram.atomic_defer(increment, count) end } do
    count:set(0)
    local problems = in_fibers(20, guard)
    for _, problem in ipairs(problems) do assert(problem:find "tram.tarantool", problem) end
    assert(count:get() == 20 - #problems and #problems == (arg[2] and 0 or 19))
  end
end

function cases.tasks()
  local slept = 0
  local problems = in_fibers(5, function(i)
    tram.run(function()
      local channel = fiber.channel()
      fiber.new(function() channel:put(select(2, tram.queue():take(0.01))) end)
      fiber.sleep(0.002 * i)
      if channel:get() == "timeout" then slept = slept + 1 end
    end)
  end)
  assert(slept == 5 and #problems == 0, problems[1])
  assert(tram.run(function() return select(2, tram.go(tostring, 7):join()) end) == "7")
end

function cases.endings()
  local lock, queue = tram.lock(), tram.queue()
  local cancelled = fiber.create(pcall, lock.with, lock, queue.take, queue)
  assert(#tram.waiters() == 1)
  cancelled:cancel()
  lock:with(function() assert(#tram.waiters() == 0) end)
  assert(#in_fibers(3, function() lock:acquire() end) == 0)
  assert(select(2, tram.spawn(lock.acquire, lock):join()))
end

cases[arg[1]]()
print "ok"
if type(box.cfg) == "table" then os.exit(0) end
