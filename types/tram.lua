---@meta tram
--- Definitions for editors. docs/lua.md is the reference.

--- Seconds. `nil` or `math.huge` waits for ever; zero or less does not wait.
---@alias tram.Timeout number?

---@alias tram.Status "running"|"done"|"failed"|"cancelled"

---@class tram
---@field version string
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

--- Seconds on the monotonic clock.
---@return number
function tram.now() end

--- The kind of a Tram object, or `nil` for any other value.
---@param x any
---@return string?
function tram.type(x) end

---@class tram.Stats
---@field commits integer
---@field aborts integer   attempts lost to conflicts
---@field sleeps integer
---@field wakeups integer  sleeps that a commit ended
---@field objects integer  shared objects that are not yet freed

---@return tram.Stats
function tram.stats() end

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

--- Refuses later puts and ends all waits. What is queued can still be taken.
function Queue:close() end

--- Takes all the items, without blocking.
---@return any[]
function Queue:drain() end

--- An iterator that takes items until the queue is closed and empty.
---@return fun(queue: tram.Queue): any, tram.Queue
function Queue:each() end

--- Takes from the first queue that has an item.
---@param queues tram.Queue[]
---@param timeout tram.Timeout
---@return integer? index, any item_or_reason
function tram.select(queues, timeout) end

---@class tram.Lane
local Lane = {}

---@class tram.LaneOptions
---@field name? string
---@field init? function  runs in the lane first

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

return tram
