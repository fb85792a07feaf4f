--- tram.pool: lanes that run the jobs of one bounded queue.
---
--- A job is two promises: one for its outcome, and one that is already resolved with the function
--- and its arguments. So taking a job rebuilds only Tram objects, and a call that cannot be rebuilt
--- in the worker fails that job instead of blocking the queue.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local tram = native.tram

local BACKLOG_PER_WORKER = 16

-- After this many seconds without a job, a worker lets go of what its last jobs referred to. That
-- may be large, or the pool itself, and an idle lane's collector never runs.
local IDLE_SECONDS = 0.05

--- It is this module, so a pool's metatable crosses to other lanes by name.
---@class tram.Pool
---@field jobs tram.Queue
---@field workers tram.Lane[]
---@field closed tram.Var    whether `close` was called
---@field closer userdata    closes `jobs` when no copy of the pool is left
local Pool = exports
Pool.__name = "pool"

-- Workers -----------------------------------------------------------------------------------------

local served ---@type tram.Queue?  the jobs of the pool that this lane works for

local function describe(problem)
  local ok, text = pcall(tostring, problem)
  return ok and text or "(error object is a " .. type(problem) .. " value)"
end

local function reject(outcome, problem)
  local traceback = base.traceback(problem)
  if not pcall(outcome.reject, outcome, problem, traceback) then
    outcome:reject(describe(problem), traceback)
  end
end

local function settle(outcome, ok, ...)
  if not ok then return reject(outcome, (...)) end
  local resolved, problem = pcall(outcome.resolve, outcome, ...)
  if resolved then return end
  outcome:reject((describe(problem):gsub("^argument", "result")))
end

local function apply(_, f, ...) return f(...) end

local function perform(call) return apply(call:join()) end

local function try(job) settle(job.outcome, xpcall(perform, base.note_traceback, job.call)) end

local function run(job)
  if not pcall(try, job) then native.reject_bare(job.outcome) end
end

local taken ---@type table?  the worker's job, which there may be no memory even to begin

local function run_taken(job, reason)
  taken = job
  if job then run(job) end
  taken = nil
  return reason
end

--- Sleeps at most once: a worker that loses a job to another is left with its handles to collect.
local function await_job(jobs)
  local timeout
  return tram.atomic(function()
    local seconds = timeout
    timeout = 0
    return jobs:take(seconds)
  end)
end

local function run_all(jobs)
  repeat
    native.stop_if_cancelled() -- the last job may have caught that
    local reason = run_taken(jobs:take(IDLE_SECONDS))
    if reason == "timeout" then
      collectgarbage()
      reason = run_taken(await_job(jobs))
    end
  until reason == "closed"
end

--- A worker's whole life. Workers are cancelled together, so the first to hear of it ends the pool.
---@param jobs tram.Queue
function Pool.serve(jobs)
  served = jobs
  local ok, problem = xpcall(run_all, base.note_traceback, jobs)
  if ok then return end
  if taken then native.reject_bare(taken.outcome) end
  jobs:close()
  for job in jobs:each() do
    if not pcall(reject, job.outcome, problem) then native.reject_bare(job.outcome) end
  end
  error(problem, 0)
end

-- With `require`, a searcher could run the user's code, and be cancelled before serve is reached.
local worker_main = load("return package.preload['tram.pool']().serve(...)", "=tram")

-- Callers -----------------------------------------------------------------------------------------

local function check_pool(self)
  if getmetatable(self) ~= Pool then
    error("pool expected, got " .. (tram.type(self) or type(self)), 3)
  end
end

local function check_callable(f, method)
  local metatable = getmetatable(f)
  if type(f) == "function" or type(metatable) == "table" and metatable.__call then return end
  error("bad argument #1 to '" .. method .. "' (function expected, got " .. type(f) .. ")", 3)
end

local function new_job(...)
  local call = tram.promise()
  local ok, problem = pcall(call.resolve, call, ...)
  if not ok then error(problem, 3) end
  return { call = call, outcome = tram.promise() }
end

local function enqueue(self, job)
  if self.jobs:put(job) then return end
  local why = self.closed:get() and "" or ", as a worker was cancelled or had not enough memory"
  error("cannot submit a job: the pool is closed" .. why, 3)
end

---@param size integer
---@param backlog? integer
---@return tram.Pool
function Pool.new(size, backlog)
  local jobs, workers = tram.queue(backlog or size * BACKLOG_PER_WORKER), {}
  -- The closer comes first, so that no worker is left behind if memory runs out.
  local pool =
    { jobs = jobs, workers = workers, closed = tram.var(false), closer = native.closer(jobs) }
  for i = 1, size do
    local ok, worker = pcall(native.spawn_worker, { name = "pool worker " .. i }, worker_main, jobs)
    if not ok then
      jobs:close()
      error(worker, 0)
    end
    workers[i] = worker
  end
  return setmetatable(pool, Pool)
end

---@return tram.Promise
function Pool:submit(f, ...)
  check_pool(self)
  check_callable(f, "submit")
  local job = new_job(f, ...)
  enqueue(self, job)
  return job.outcome
end

--- Only a string has room for the traceback. Other errors take it to whoever joins this lane.
local function result_of(ok, ...)
  if ok then return (...) end
  local problem, traceback = ...
  if type(problem) == "string" then error(problem .. "\n" .. traceback, 0) end
  base.raise_noted(problem, traceback)
end

---@param f fun(item: any): any
---@param list any[]
---@return any[]
function Pool:map(f, list)
  check_pool(self)
  check_callable(f, "map")
  if type(list) ~= "table" and tram.type(list) ~= "table" then
    error("bad argument #2 to 'map' (table expected, got " .. type(list) .. ")", 2)
  elseif native.in_transaction() then
    error("cannot map inside a transaction, whose jobs start only when it commits; use submit", 2)
  end
  local count, outcomes, results, finished = #list, {}, {}, 0
  for i = 1, count do
    local job = new_job(f, list[i])
    outcomes[i] = job.outcome
    -- If every worker waited for jobs of its own pool, none would be left to run them.
    if served == self.jobs then run(job) else enqueue(self, job) end
    while finished < i and (i == count or outcomes[finished + 1]:status() ~= "running") do
      finished = finished + 1
      results[finished], outcomes[finished] = result_of(outcomes[finished]:join()), nil
    end
  end
  return results
end

function Pool:close()
  check_pool(self)
  self.closed:set(true)
  self.jobs:close()
  if served == self.jobs then return end -- a job cannot wait for its own end
  local function join_workers()
    for i = 1, #self.workers do self.workers[i]:join() end
  end
  if native.in_transaction() then tram.atomic_defer(join_workers) else join_workers() end
end

Pool.__index = { submit = Pool.submit, map = Pool.map, close = Pool.close }
Pool.__close = Pool.close

function Pool.__eq(a, b)
  return getmetatable(a) == Pool and getmetatable(b) == Pool and a.jobs == b.jobs
end
