--- tram.ordered_for. csrc/ordered/order.h explains rounds and turns.
---
--- Only the loop's lanes run ahead. The caller runs the plain loop between rounds, and otherwise
--- blocks like any transaction: so its other tasks go on, and it can be cancelled or interrupted.

---@type table<string, any>, table<string, any>, table<string, any>
local native, exports, base = ...
local tram = native.tram

-- A lane that ran ahead may be looping for ever in Lua alone. The caller replaces its lanes if they
-- leave a turn untaken for this many seconds, which double whenever a turn lasts that long.
local FIRST_PATIENCE = 0.1

-- How long it waits for the lanes that it has cancelled. One in C or compiled code may never end.
local GRACE_SECONDS = 1

--- The lanes that work on one order.
---@class tram.OrderedWorkers
---@field order userdata
---@field events tram.Queue     "shut" when it is the plain loop's turn; or "calls ended"
---@field outcome tram.Promise  settled when the loop is over
---@field [integer] tram.Lane

-- Lanes -------------------------------------------------------------------------------------------

local function work(order, events, outcome, packed_body)
  local _, body = packed_body:join()
  local function on_calls_ended() events:put "calls ended" end
  local grain = native.work(order, body, on_calls_ended)
  while grain do
    events:put "shut"
    grain = native.work(order, body, on_calls_ended, grain)
  end
  if native.is_complete(order) then outcome:resolve() end
end

function exports.serve(order, events, outcome, packed_body)
  local ok, problem = xpcall(work, base.note_traceback, order, events, outcome, packed_body)
  if ok then return end
  local traceback = base.traceback(problem)
  if not pcall(outcome.reject, outcome, native.explain(problem), traceback) then
    local has_text, text = pcall(tostring, problem)
    outcome:reject(has_text and text or "a deferred call failed after its commit", traceback)
  end
end

local lane_main = load("return package.preload['tram.ordered']().serve(...)", "=tram")

-- The caller --------------------------------------------------------------------------------------

--- Lua 5.3's own loop does not end at the greatest integer.
local function run_plain(first, last, body)
  tram.atomic(body, first)
  while first < last do
    first = first + 1
    tram.atomic(body, first)
  end
end

local function pack_body(body)
  local packed_body = tram.promise()
  local ok, problem = pcall(packed_body.resolve, packed_body, body)
  if ok then return packed_body end
  error(type(problem) == "string" and problem:gsub("^argument 1", "argument 3") or problem, 0)
end

--- It makes do with the lanes that it can get. Returns whether there are any.
local function start_workers(loop, first)
  local order, count = native.new(first, loop.last, loop.lanes, loop.grain)
  if not order then return false end
  loop.packed_body = loop.packed_body or pack_body(loop.body)
  local workers = { order = order, events = tram.queue(), outcome = tram.promise() }
  loop.workers = workers
  for i = 1, count do
    local ok, lane = pcall(native.spawn, { name = "ordered_for " .. i }, lane_main,
      order, workers.events, workers.outcome, loop.packed_body)
    if not ok then break end
    workers[i], loop.started[#loop.started + 1] = lane, lane
  end
  return #workers > 0
end

local function stop_workers(loop)
  local workers = loop.workers
  if not workers then return end
  loop.workers = nil
  native.finish(workers.order)
  for i = 1, #workers do workers[i]:cancel() end
end

--- A join would count as having seen the lane's failure.
local function await_end(lane)
  if lane:status() == "running" then tram.retry() end
end

local function await_lanes(lanes)
  local deadline = tram.now() + GRACE_SECONDS
  for i = 1, #lanes do
    local seconds = deadline - tram.now()
    tram.within(seconds > 0 and seconds or 0, await_end, lanes[i])
  end
end

---@param workers tram.OrderedWorkers
local function await_event(workers)
  local event = workers.events:take(0)
  if event then return event end
  local ok, problem, traceback = workers.outcome:join(0)
  if ok == nil then tram.retry() end
  return ok and "complete" or "failed", problem, traceback
end

--- Returns the first and last iterations that the plain loop has to run, or nothing at the end.
local function run_round(loop, turn)
  local order, is_slow = loop.workers.order, false
  native.open(order, turn)
  while true do
    -- Deferred calls may wait for good, and a caller with a deadline would hide that deadlock.
    local seconds = is_slow and native.await_calls(order) and 1 / 0 or loop.patience
    local ok, event, problem, traceback = tram.within(seconds, await_event, loop.workers)
    if event == "complete" then return end
    if event == "failed" then base.raise_noted(problem, traceback) end
    local previous = turn
    turn = native.turn(order)
    if event == "shut" then return turn, native.stretch_end(order) end
    is_slow = not ok
    if is_slow and turn == previous then
      loop.patience = loop.patience * 2
      if native.finish_if_stuck(order, turn) then
        stop_workers(loop)
        return turn, turn
      end
    end
  end
end

local function run_rounds(loop, first)
  while loop.workers or start_workers(loop, first) do
    local from, to = run_round(loop, first)
    if not from then return end
    run_plain(from, to, loop.body)
    if to == loop.last then return end
    first = to + 1
  end
  run_plain(first, loop.last, loop.body)
end

local Loop = { __close = stop_workers }

local function run_and_stop(loop, first)
  local ok, problem = xpcall(run_rounds, base.note_traceback, loop, first)
  local traceback = not ok and base.traceback(problem) or nil
  stop_workers(loop)
  if loop.started[1] then
    -- As a deferred call, it waits even if the caller has been cancelled.
    tram.atomic_defer(function() await_lanes(loop.started) end)
  end
  if not ok then base.raise_noted(problem, traceback) end
end

--- The arguments have been checked, and the range is not empty.
---@param first integer
---@param last integer
---@param body fun(i: integer)
---@param lanes integer?
---@param grain integer?
function exports.run(first, last, body, lanes, grain)
  local loop = {
    last = last, body = body, lanes = lanes, grain = grain, patience = FIRST_PATIENCE, started = {},
  }
  base.guarded(setmetatable(loop, Loop), run_and_stop, loop, first)
end
