--- Uses of every call, on a world. Each returns one value, which is the same in every run.
local tram = require "tram"

-- Long enough for a call to go to sleep.
local MOMENT = 0.0003

local function nothing() end

--- These take effect wholly or not at all.
local atomic = {}

function atomic.constructors(w)
  return {
    tram.var(w.parcel), tram.queue(), tram.queue(3), tram.lock(), tram.cond { order = "lifo" },
    tram.semaphore(2), tram.barrier(2), tram.promise(), tram.table(),
  }
end
function atomic.reports(w)
  assert(tram.processors() >= 1)
  return { type(tram.now()), type(tram.stats()), type(tram.waiters()), tram.type(w.var),
    tram.engine(), tram.detect_deadlock(true), tram.shared "none", #tostring(w.var) > 0,
    tostring(tram.cancelled), w.var == w.number }
end
function atomic.collect(w)
  local ring = tram.var()
  ring:set { ring, w.var }
  tram.collect()
end

function atomic.var_get(w) return w.var:get() end
function atomic.var_set(w) w.number:set(w.parcel) end
function atomic.var_add(w) return w.number:add(math.maxinteger) end
function atomic.var_update(w) return w.var:update(function(old, new) return { old, new } end, 1) end
function atomic.var_wait_until(w) return { w.number:wait_until("==", "a long bound", MOMENT) } end

function atomic.queue_put(w) return w.empty:put(w.parcel) end
function atomic.queue_put_full(w) return { w.full:put(w.parcel, MOMENT) } end
function atomic.queue_take(w) return w.items:take() end
function atomic.queue_take_empty(w) return { w.empty:take(MOMENT) } end
function atomic.queue_peek(w) return { w.items:peek(), #w.items } end
function atomic.queue_drain(w) return w.items:drain() end
function atomic.queue_put_all(w) return w.empty:put_all { 1, w.parcel, "a long string" } end
function atomic.queue_take_many(w) return w.items:take_many(2) end
function atomic.queue_discard(w) return w.items:discard() end
function atomic.sleep_until() tram.sleep_until(tram.now() + MOMENT) end
function atomic.classes(w)
  local Class = { var = w.var }
  Class.__index = Class
  function Class:name() return self.id end
  local names = {}
  for id = 1, 4 do
    local object = tram.var(setmetatable({ id = id }, Class)):get()
    names[id] = getmetatable(object) == Class and object:name()
  end
  return names
end
function atomic.parcel()
  local file = tram.parcel(assert(io.tmpfile())):open()
  return file:close()
end
function atomic.queue_close(w) w.empty:close() end
function atomic.queue_each(w)
  local step, state = w.items:each()
  return step(state)
end
function atomic.queue_growth(w)
  tram.atomic(function()
    for i = 1, 70 do w.empty:put(i) end
  end)
end
function atomic.select(w) return (select(2, tram.select { w.empty, w.items })) end
function atomic.select_empty(w) return { tram.select({ w.empty, w.empty }, MOMENT) } end

tram.store():delete "none" -- makes its table of names, which lasts, before objects are counted
function atomic.store(w)
  local store = tram.store()
  local results = tram.atomic(function()
    local found = { store:var("v", w.var):get(), #store:queue("q", 2), #store:table "t" }
    return { found, store:delete "v", store:delete "q", store:delete "t" }
  end)
  store:close()
  return results
end

function atomic.table_new(w)
  return tram.snapshot(tram.table { 1, { a = { w.var } }, b = nothing })
end
function atomic.table_set(w) w.table["a long key"] = { 1, { 2 }, "a long value" } end
function atomic.table_share(w)
  local class = { __index = { var = w.var }, __len = function() return 7 end }
  local shared = tram.share { setmetatable({ "a long value" }, class), ["a long key"] = {} }
  shared[1][2] = {}
  return { tram.snapshot(shared), shared[1].var == w.var, #shared[1], shared[1] == shared }
end
function atomic.table_operators()
  local class = {}
  local names = "add sub mul div mod pow unm idiv band bor bxor shl shr bnot concat lt le eq call"
  for name in names:gmatch "%a+" do
    class["__" .. name] = rawequal
  end
  local a, b = tram.share(setmetatable({}, class)), tram.table()
  return { a + a, a - a, a * a, a / a, a % a, a ^ a, -a, a // a, a & a, a | a, a ~ a, a << a,
    a >> a, ~a, a .. a, a < b, a <= b, a == b, a(a), #tostring(a) > 0 }
end
function atomic.table_set_metatable(w) tram.setmetatable(w.table, { kind = w.var }) end
function atomic.table_get_metatable(w)
  return { tram.getmetatable(w.table), tram.rawget(w.table, "key") }
end
function atomic.table_rawset(w) tram.rawset(w.table, "key", { {} }) end
function atomic.table_freeze(w)
  local plain = { setmetatable({ nothing }, { kind = 1 }), [w.var] = "a long value" }
  for i = 2, 40 do plain[i] = i < 12 and { plain } or i end
  local frozen, count = tram.freeze(plain), 0
  for _ in tram.pairs(frozen) do count = count + 1 end
  return { count, frozen[w.var], tram.snapshot(frozen[1]), frozen[2][1] == frozen }
end
function atomic.table_large(w)
  local plain = { [w.var] = {} }
  for i = 1, 34 do plain[i] = i end
  return #tram.table(plain)
end
function atomic.table_remove(w) w.table.inner = nil end
function atomic.table_read(w)
  local copy = { w.table.absent, #w.table, tram.count(w.table) }
  for key, value in pairs(w.table) do copy[key] = value end
  for key, value in tram.pairs(w.table.inner) do copy[-key] = value end
  return copy
end
function atomic.table_growth(w)
  tram.atomic(function()
    for i = 3, 20 do w.table[i] = i end
  end)
end

function atomic.nested(w)
  return tram.atomic(function()
    w.number:add(1)
    tram.atomic(function() w.empty:put(w.items:take()) end)
    return w.var:get()
  end)
end
function atomic.many_arguments(w)
  return tram.atomic(w.number.add, w.number, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16)
end
function atomic.or_else(w)
  return tram.or_else(function()
    w.number:set(w.parcel)
    tram.retry()
  end, function() return w.empty:take() end, function() return w.items:take() end)
end
function atomic.retry(w)
  return { tram.within(MOMENT, function() tram.retry(w.items:take()) end) }
end
function atomic.await(w) return { tram.within(MOMENT, tram.await, w.var, w.table, w.items) } end
function atomic.wait_pred(w)
  return { tram.within(MOMENT, tram.wait_pred, function(n) return w.number:get() > n end, 0) }
end
function atomic.timeout_in_body(w)
  tram.atomic(function() w.number:set { w.empty:take(MOMENT) } end)
end
function atomic.sleep() tram.sleep(MOMENT) end
function atomic.irrevocable(w)
  tram.atomic(function()
    tram.irrevocable()
    w.empty:put(w.items:take())
  end)
end

function atomic.lock(w)
  w.lock:acquire()
  w.lock:release()
end
function atomic.lock_with(w) return w.lock:with(w.var.get, w.var) end
function atomic.lock_in_body(w)
  return tram.atomic(function()
    w.lock:subscribe()
    return w.lock:with(w.items.take, w.items)
  end)
end
function atomic.cond_wait(w) return w.cond:wait(function(woken) return { woken } end, MOMENT) end
function atomic.cond_wait_lock(w) return { w.lock:with(w.cond.wait, w.cond, w.lock, MOMENT, 1) } end
function atomic.cond_notify(w)
  w.cond:notify_one()
  w.cond:notify_all()
  w.cond:notify_best()
end
function atomic.semaphore_acquire(w) return w.permit:acquire() end
function atomic.semaphore_release(w) w.barred:release() end
function atomic.semaphore_wait(w) return { w.barred:acquire(MOMENT) } end
function atomic.barrier(w) return { w.single:wait(), w.pair:wait(MOMENT) } end
function atomic.promise_resolve(w) return w.open:resolve(w.parcel, 2) end
function atomic.promise_reject(w) return w.open:reject({ "why" }, "a traceback") end
function atomic.promise_join(w) return { w.open:status(), w.open:join(MOMENT), w.done:join() } end

--- These may fail after they have taken effect.
local staged = {}

function staged.defer(w)
  tram.atomic(function()
    w.empty:put(w.items:take())
    tram.atomic_defer(function() return w.var:get() end, w.var, w.items, w.lock)
    tram.atomic_defer(function() return {} end, w.table)
  end)
end
function staged.continuation(w)
  return tram.atomic(function()
    w.number:add(1)
    tram.atomic_defer(nothing, w.number)
    w.cond:wait(function() return w.var:get() end, MOMENT)
  end)
end

--- These run tasks, and may fail after they have taken effect.
local tasks = {}

local function result_of(joinable) return (select(2, assert(joinable:join()))) end

function tasks.run(w) return tram.run(function() return w.var:get() end) end
function tasks.join(w)
  return tram.run(function()
    local task = tram.go(function() return { w.empty:take(MOMENT) } end)
    return { task:status(), result_of(task) }
  end)
end
function tasks.wake(w)
  return tram.run(function()
    local task = tram.go(w.lock.with, w.lock, tram.wait_pred, function() return #w.full == 0 end)
    coroutine.yield()
    w.full:take()
    return result_of(task)
  end)
end
function tasks.cancel(w)
  return tram.run(function()
    local task = tram.go(w.full.put, w.full, w.parcel)
    coroutine.yield()
    task:cancel()
    local _, why = task:join()
    assert(why == tram.cancelled, why)
  end)
end
function tasks.generator(w)
  return tram.run(function() return { coroutine.wrap(w.empty.take)(w.empty, MOMENT) } end)
end
function tasks.waiters(w)
  return tram.run(function()
    local task = tram.go(w.empty.take, w.empty)
    coroutine.yield()
    local waiters = tram.waiters()
    task:cancel()
    return type(waiters)
  end)
end

--- These start threads, and leave the world alone.
local lanes = {}

function lanes.spawn(w)
  local lane = tram.spawn({ name = "echo", init = nothing }, function(...) return ... end, w.parcel)
  return { result_of(lane), lane:status() }
end
function lanes.failure()
  local _, problem = tram.spawn(error, { "why" }):join()
  return type(problem) == "table" and problem or error(problem, 0)
end
function lanes.cancel(w)
  local lane = tram.spawn(w.empty.take, w.empty)
  lane:cancel()
  local _, why = lane:join()
  assert(why == tram.cancelled, why)
end
function lanes.ordered_for()
  local digits = tram.var(0)
  local function append(i) digits:set(digits:get() * 10 + i) end
  tram.ordered_for(1, 6, append, { lanes = 2, grain = 1 })
  return digits:get()
end
function lanes.pool(w)
  local pool = tram.pool(2, 1)
  local results = { result_of(pool:submit(w.var.get, w.var)), pool:map(tostring, { 1, 2, 3 }) }
  pool:close()
  return { results, pool == setmetatable({}, getmetatable(pool)) }
end

return { atomic = atomic, staged = staged, tasks = tasks, lanes = lanes }
