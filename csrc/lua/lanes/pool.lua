--- The methods of a pool that wait more than once. pool_map.h explains batches.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local tram = native.tram

--- It is this module, so a pool's metatable crosses to other lanes by name.
---@class tram.Pool
---@field jobs tram.Queue
---@field workers tram.Lane[]
---@field core userdata  closes `jobs` when no copy of the pool is left
local Pool = exports
Pool.__name, Pool.submit = "pool", native.submit

local function check_pool(self)
  if getmetatable(self) ~= Pool then
    error("pool expected, got " .. (tram.type(self) or type(self)), 3)
  end
end

--- Returns nothing; or, for an item that failed, `false`, its error and its traceback.
local function run_batches(self, map, f, list, results)
  local count, sent, batches, oldest, newest = #list, 0, {}, 1, 0
  -- If every worker waited for jobs of its own pool, none would be left to run them.
  local is_own = native.is_own(self)
  local parts, refusal
  local reach = count -- of the next batch; halved until it stops short of an item that cannot cross
  while sent < count do
    local is_cut, batch, last, known = pcall(native.cut_batch, map, list, sent, reach, f, parts)
    if is_cut then
      if is_own then native.run_here(batch) else native.put_batch(self, batch) end
      newest, sent, parts = newest + 1, last, known
      batches[newest], reach = batch, reach > sent and reach or count
    elseif type(batch) ~= "string" then
      error(batch, 0)
    elseif reach > sent + 1 then
      reach = sent + (reach - sent - (reach - sent) % 2) / 2
    else
      count, refusal = sent, batch -- an earlier item may yet fail
    end
    while oldest <= newest do
      local ok, problem, traceback = native.join(batches[oldest], sent < count and 0 or nil)
      if ok == nil then break elseif not ok then return false, problem, traceback end
      native.collect(batches[oldest], results)
      batches[oldest], oldest = nil, oldest + 1
    end
  end
  if refusal then error(refusal, 0) end
end

--- Raises an error again: a refusal as if from the caller of `map`, and any other as it was.
local function blame_caller(problem)
  if type(problem) ~= "string" then error(problem, 0) end
  problem = problem:gsub("^tram:%d+: ", "")
  local first = problem:match "^%a+"
  error(problem, (first == "argument" or first == "item" or first == "cannot") and 3 or 0)
end

---@param f fun(item: any): any
---@param list any[]
---@return any[]
function Pool:map(f, list)
  check_pool(self)
  local metatable, kind = getmetatable(f), tram.type(list) -- even an empty map may pause a task
  if type(f) ~= "function" and not (type(metatable) == "table" and metatable.__call) then
    error("bad argument #1 to 'map' (function expected, got " .. type(f) .. ")", 2)
  elseif type(list) ~= "table" and kind ~= "table" and kind ~= "frozen" then
    error("bad argument #2 to 'map' (table expected, got " .. type(list) .. ")", 2)
  elseif native.in_transaction() then
    error("cannot map inside a transaction, whose jobs start only when it commits; use submit", 2)
  end
  local results = {}
  if #list == 0 then return results end
  local has_map, map, guard = pcall(native.new_map, self, f)
  if not has_map then blame_caller(map) end
  local ran, outcome, problem, traceback =
    base.guarded(guard, pcall, run_batches, self, map, f, list, results)
  native.finish(guard)
  if not ran then blame_caller(outcome) end
  if outcome == nil then return results end
  -- Only a string has room for the traceback. Other errors take it to whoever joins this lane.
  if type(problem) == "string" then
    error(traceback and problem .. "\n" .. traceback or problem, 0) -- memory may have run out
  end
  base.raise_noted(problem, traceback)
end

--- A join would count as having seen the worker's failure.
local function await_end(worker)
  if worker:status() == "running" then tram.retry() end
end

function Pool:close()
  check_pool(self)
  self.jobs:close()
  if native.is_own(self) then return end -- a job cannot wait for its own end
  local function await_workers()
    native.dismiss(self)
    for i = 1, #self.workers do tram.atomic(await_end, self.workers[i]) end
  end
  if native.in_transaction() then tram.atomic_defer(await_workers) else await_workers() end
end

Pool.__index = { submit = Pool.submit, map = Pool.map, close = Pool.close }
Pool.__close = Pool.close

function Pool.__eq(a, b)
  return getmetatable(a) == Pool and getmetatable(b) == Pool and a.jobs == b.jobs
end
