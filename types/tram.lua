---@meta tram
--- Definitions for editors. docs/lua.md is the reference.

--- Seconds. `nil` or `math.huge` waits for ever; zero or less does not wait.
---@alias tram.Timeout number?

---@alias tram.Status "running"|"done"|"failed"|"cancelled"

---@alias tram.Object
---| tram.Var
---| tram.Queue
---| tram.Table
---| tram.Lock
---| tram.Cond
---| tram.Semaphore
---| tram.Barrier
---| tram.Promise
---| tram.Lane

--- What a transaction raises if a deferred call fails with anything but a string.
---@class tram.DeferredError
---@field committed true
---@field error any

---@class tram
---@field version string
---@field uses_ffi boolean  whether the hottest methods go through LuaJIT's FFI
---@field cancelled userdata  the error that cancellation raises
local tram = {}

--- Runs `f(...)` atomically and returns its results. `f` may run more than once.
---@generic T
---@param f fun(...): T, ...
---@param ... any
---@return T, any ...
function tram.atomic(f, ...) end

--- Undoes the attempt and sleeps until something that it read has a new value.
function tram.retry() end

--- The results of the first function that does not block.
---@param f function
---@param ... function
---@return any ...
function tram.or_else(f, ...) end

--- `true` and the results of `atomic(f, ...)`, or `nil, "timeout"` with no effect.
---@param seconds tram.Timeout
---@param f function
---@param ... any
---@return true?, any ...
function tram.within(seconds, f, ...) end

--- Blocks until the time is up.
---@param seconds tram.Timeout
function tram.sleep(seconds) end

--- Blocks until that time on `tram.now`'s clock. A rerun may give another.
---@param time number
function tram.sleep_until(time) end

--- As `retry`, but only a change to one of these objects wakes it.
---@param object tram.Object
---@param ... tram.Object
function tram.await(object, ...) end

--- Returns if `pred(...)` is true. Otherwise undoes the attempt, and reruns it once that is true.
---@param pred fun(...): any  may only read
---@param ... any
function tram.wait_pred(pred, ...) end

--- Calls `f()` after the outermost commit. The objects are locked from the commit until it ends.
---@param f function
---@param ... tram.Object
function tram.atomic_defer(f, ...) end

--- The rest of the transaction runs exactly once, and may not block.
function tram.irrevocable() end

--- Seconds on the monotonic clock.
---@return number
function tram.now() end

--- The kind of a Tram object, or `nil` for any other value.
---@param x any
---@return string?
function tram.type(x) end

--- The engine's name. Given one, it first picks that engine, which must come before the first
--- transaction and the first lane.
---@param name? "lazy"|"eager"|"norec"|"htm"
---@return string
function tram.engine(name) end

---@class tram.Stats
---@field commits integer
---@field aborts integer   attempts lost to conflicts
---@field sleeps integer
---@field wakeups integer  sleeps that a commit ended
---@field objects integer  shared objects that are not yet freed
---@field hardware boolean  whether the engine is `htm` and the processor's transactions work
---@field hardware_commits integer
---@field hardware_aborts integer
---@field hardware_fallbacks integer  times that software took over after those

---@return tram.Stats
function tram.stats() end

---@class tram.Waiter
---@field who string
---@field where? string    "file:line"
---@field on any[]         the objects that the blocked attempt used
---@field timeout? number  the seconds left

--- The lanes, tasks and C threads that are asleep in Tram.
---@return tram.Waiter[]
function tram.waiters() end

--- Sets whether a deadlock of the whole process raises an error in the main script.
---@param enabled boolean
---@return boolean before
function tram.detect_deadlock(enabled) end

---@class tram.StoreOptions
---@field prefix? string
---@field user? string
---@field password? string
---@field timeout? number  seconds for which a server may be out of reach before that is an error
---@field lease? number    seconds for which a deferred call that is cut off keeps its objects

---@class tram.Store
local Store = {}

--- The process's own store; or, with the rock tram-redis, the one at a redis:// or unix:// URL.
---@param url? string
---@param options? tram.StoreOptions
---@return tram.Store
function tram.store(url, options) end

--- The var of that name, made with `value` if there is none.
---@param name string
---@param value? any
---@return tram.Var
function Store:var(name, value) end

--- The queue of that name, made with `capacity` if there is none.
---@param name string
---@param capacity? integer
---@return tram.Queue
function Store:queue(name, capacity) end

--- The table of that name, made if there is none.
---@param name string
---@return tram.Table
function Store:table(name) end

---@param name string
---@return boolean existed
function Store:delete(name) end

--- Ends the use of this handle, and of the remote objects that it gave. The data stays.
function Store:close() end

--- Frees dropped objects now, cycles included. An error in a transaction.
function tram.collect() end

---@class tram.Table
---@field [any] any
---@operator len: integer

--- A table that lanes share. Plain tables stored in it become shared too.
---@param init? table
---@return tram.Table
function tram.table(init) end

--- A shared table made from `t` and the tables in it. Those that have a metatable keep it.
---@generic T: table
---@param t T
---@return T
function tram.share(t) end

---@class tram.Frozen
---@field [any] any
---@operator len: integer

--- An immutable copy of `t` and the tables in it, which all lanes read with no transaction.
---@param t table|tram.Table|tram.Frozen
---@return tram.Frozen
function tram.freeze(t) end

--- Gives a shared table a metatable, which crosses as any value does.
---@param t tram.Table
---@param metatable table?
---@return tram.Table t
function tram.setmetatable(t, metatable) end

--- `getmetatable`, for shared and frozen tables too.
---@param t table|tram.Table|tram.Frozen
---@return any
function tram.getmetatable(t) end

--- `rawget`, for shared and frozen tables too.
---@param t table|tram.Table|tram.Frozen
---@param key any
---@return any
function tram.rawget(t, key) end

--- `rawset`, for shared tables too.
---@generic T: table|tram.Table
---@param t T
---@param key any
---@param value any
---@return T t
function tram.rawset(t, key, value) end

--- `pairs`, for every Lua.
---@param t tram.Table|tram.Frozen
---@return fun(): any, any
function tram.pairs(t) end

--- The number of keys.
---@param t tram.Table|tram.Frozen
---@return integer
function tram.count(t) end

--- A consistent plain copy, of nested shared and frozen tables too.
---@param t tram.Table|tram.Frozen
---@return table
function tram.snapshot(t) end

---@class tram.Var
local Var = {}

---@param value any
---@return tram.Var
function tram.var(value) end

---@return any
function Var:get() end

---@param value any
function Var:set(value) end

---@param n number
---@return number sum
function Var:add(n) end

--- Atomically sets the value to `f(value, ...)`, and returns that.
---@param f fun(value: any, ...): any
---@param ... any
---@return any
function Var:update(f, ...) end

--- The value, once `value op bound` holds.
---@param op "=="|"~="|"<"|"<="|">"|">="
---@param bound any  not a table or a function
---@param timeout tram.Timeout
---@return any value, "timeout"?
function Var:wait_until(op, bound, timeout) end

---@class tram.Queue
---@operator len: integer
local Queue = {}

---@param capacity? integer  unbounded without one
---@return tram.Queue
function tram.queue(capacity) end

---@param item any  not `nil`
---@param timeout tram.Timeout
---@return true?, "timeout"|"closed"|nil
function Queue:put(item, timeout) end

---@param timeout tram.Timeout
---@return any item, "timeout"|"closed"|nil
function Queue:take(timeout) end

---@param timeout tram.Timeout
---@return any item, "timeout"|"closed"|nil
function Queue:peek(timeout) end

--- Puts all the items, in order, or none.
---@param list any[]
---@param timeout tram.Timeout
---@return true?, "timeout"|"closed"|nil
function Queue:put_all(list, timeout) end

--- Waits for one item, and takes up to `most`.
---@param most integer
---@param timeout tram.Timeout
---@return any[]? items, "timeout"|"closed"|nil
function Queue:take_many(most, timeout) end

--- Drops the first item without rebuilding it.
---@param timeout tram.Timeout
---@return true?, "timeout"|"closed"|nil
function Queue:discard(timeout) end

--- Refuses later puts and ends all waits. What is queued can still be taken.
function Queue:close() end

--- Takes all the items, without blocking.
---@return any[]
function Queue:drain() end

--- An iterator and its state. It takes items until the queue is closed and empty.
---@return fun(queue: tram.Queue): any, tram.Queue
function Queue:each() end

--- Takes from the first queue that has an item.
---@param queues tram.Queue[]
---@param timeout tram.Timeout
---@return integer? index, any item_or_reason
function tram.select(queues, timeout) end

---@class tram.Parcel
local Parcel = {}

--- Takes over an open file, or a connection of LuaSocket's, cqueues' or luv's, for another lane.
---@param object userdata  closed from now on
---@return tram.Parcel
function tram.parcel(object) end

--- The file or connection, for the first caller.
---@return any object, "taken"?
function Parcel:open() end

---@class tram.Lock
local Lock = {}

--- A reentrant lock.
---@return tram.Lock
function tram.lock() end

---@param timeout tram.Timeout
---@return true?, "timeout"?
function Lock:acquire(timeout) end

--- Gives up one hold. An error for anyone but the owner.
function Lock:release() end

--- The results of `f(...)`, called with the lock held.
---@generic T
---@param f fun(...): T, ...
---@param ... any
---@return T, any ...
function Lock:with(f, ...) end

--- Blocks while another holds the lock; the transaction commits only if nobody takes it meanwhile.
function Lock:subscribe() end

---@class tram.Cond
local Cond = {}

---@class tram.CondOptions
---@field order? "fifo"|"lifo"

---@param options? tram.CondOptions
---@return tram.Cond
function tram.cond(options) end

--- With a function: commits what came before, sleeps, and runs `next(notified)` as a new
--- transaction in place of the rest of this one. With a lock: sleeps without it, then retakes it.
---@param next fun(notified: boolean): ...
---@param timeout tram.Timeout
---@param priority? number  for `notify_best`; 0 by default
---@return any ...
---@overload fun(self: tram.Cond, lock: tram.Lock, timeout?: number, priority?: number): ...
function Cond:wait(next, timeout, priority) end

--- At commit, ends the wait of the first waiter in the cond's order.
function Cond:notify_one() end

--- At commit, ends the wait of the waiter with the highest priority.
function Cond:notify_best() end

--- At commit, ends every wait.
function Cond:notify_all() end

---@class tram.Semaphore
local Semaphore = {}

---@param permits integer
---@return tram.Semaphore
function tram.semaphore(permits) end

---@param timeout tram.Timeout
---@return true?, "timeout"?
function Semaphore:acquire(timeout) end

function Semaphore:release() end

---@class tram.Barrier
local Barrier = {}

---@param parties integer
---@return tram.Barrier
function tram.barrier(parties) end

--- Returns once all parties have arrived. An error inside a transaction.
---@param timeout tram.Timeout
---@return true?, "timeout"?
function Barrier:wait(timeout) end

---@class tram.Promise
local Promise = {}

---@return tram.Promise
function tram.promise() end

---@param ... any
---@return true?, "settled"?
function Promise:resolve(...) end

---@param err any
---@param traceback? string  the caller's by default
---@return true?, "settled"?
function Promise:reject(err, traceback) end

--- `true, values...`; or `false, err, traceback`; or `nil, "timeout"`.
---@param timeout tram.Timeout
---@return boolean?, any ...
function Promise:join(timeout) end

---@return "running"|"done"|"failed"
function Promise:status() end

---@class tram.Pool
local Pool = {}

---@class tram.PoolOptions : tram.LaneOptions
---@field size? integer
---@field backlog? integer

--- How many processors the process may use, by its affinity and its control group's quota.
---@return integer
function tram.processors() end

--- Makes a pool of lanes that run submitted jobs. They start at the first.
---@param size? integer     the number of processors by default
---@param backlog? integer  how many jobs may wait; 16 for each worker by default
---@return tram.Pool
---@overload fun(options: tram.PoolOptions): tram.Pool
function tram.pool(size, backlog) end

--- Queues `f(...)`. Blocks while the backlog is full.
---@param f function
---@param ... any
---@return tram.Promise
function Pool:submit(f, ...) end

--- The list of `f(list[i])`. Raises the error of the first item that fails.
---@generic T, R
---@param f fun(item: T): R
---@param list T[]
---@return R[]
function Pool:map(f, list) end

--- Refuses new jobs, and waits for the rest to finish.
function Pool:close() end

---@class tram.Lane
local Lane = {}

---@class tram.LaneOptions
---@field name? string
---@field globals? table   its entries become the lane's globals
---@field init? function   runs in the lane first
---@field detach? boolean  the lane outlives the state that started it

--- Runs `f(...)` on a new native thread, in a Lua state of its own.
---@param f function
---@param ... any
---@return tram.Lane
---@overload fun(options: tram.LaneOptions, f: function, ...): tram.Lane
function tram.spawn(f, ...) end

--- `true, results...`; or `false, error, traceback`; or `nil, "timeout"`.
---@param timeout tram.Timeout
---@return boolean?, any ...
function Lane:join(timeout) end

---@return tram.Status
function Lane:status() end

--- Raises `tram.cancelled` in it. In a transaction, that happens at the commit.
function Lane:cancel() end

--- Has the effect on shared objects of `tram.atomic(body, i)` for each `i` in turn, but runs later
--- iterations ahead, in lanes that have copies of `body`.
---@param first integer
---@param last integer
---@param body fun(i: integer)
---@param options? { lanes?: integer, grain?: integer }
function tram.ordered_for(first, last, body, options) end

--- A coroutine that Tram schedules. It does not cross to other lanes.
---@class tram.Task
---@field join fun(self: tram.Task, timeout: tram.Timeout): boolean?, ...
---@field status fun(self: tram.Task): tram.Status
---@field cancel fun(self: tram.Task)

--- Runs `f(...)` as a task, until it and all its tasks have ended, and returns its results.
---@generic T
---@param f fun(...): T, ...
---@param ... any
---@return T, any ...
function tram.run(f, ...) end

--- Starts a task, inside `tram.run` or under an event loop. Arguments are not copied.
---@param f function
---@param ... any
---@return tram.Task
function tram.go(f, ...) end

--- What an event loop does for Tram; see docs/tasks.md.
---@class tram.LoopHost
---@field on_task? fun(): any
---@field running? fun(): any, boolean
---@field waiter? fun(): function, function, any
---@field owner? fun(to_hold: boolean): any
---@field has_ended? fun(owner: any): boolean
---@field can_wait? fun(is_blocked: boolean, is_yieldable: boolean): boolean, string?
---@field on_yield? fun(go_on: function, ...): function?

---@class tram.Loop
---@field pollfd integer                 readable when it is time to step
---@field step fun(): number?, integer   gives the seconds until the next, and the number of tasks
---@field signal fun()                   makes it time to step
---@field release_ended fun(): boolean   releases the locks of the loop's coroutines that have ended
---@field abandon fun(owner: any)        gives up the wait and the locks of one that was aborted

---@param host? tram.LoopHost
---@return tram.Loop
function tram.loop(host) end

--- The process's object of that name, made by `make` if there is none.
---@generic T
---@param name string
---@param make? fun(): T
---@return T?
function tram.shared(name, make) end

return tram
