--- tram.ordered_for. csrc/lua/ordered.c loads it, with the runtime's globals, and passes it a table
--- of C functions. csrc/sync/order.h explains rounds and turns.
---
--- Only the loop's lanes run ahead. The caller runs the plain loop between rounds, and otherwise
--- blocks like any transaction: so its other tasks go on, and it can be cancelled or interrupted.

---@type table<string, function>, function, table<string, any>, table<string, any>
local core, guarded, tram, errors = ...

-- A lane that ran ahead may be looping for ever in Lua alone. The caller replaces its lanes if they
-- leave a turn untaken for this many seconds, which double whenever a turn lasts that long.
local FIRST_PATIENCE = 0.1

local ordered = {}

--- The lanes that work on one order.
---@class tram.OrderedCrew
---@field order userdata
---@field shut tram.Queue       has an item when it is the plain loop's turn
---@field outcome tram.Promise  settled when the loop is over
---@field [integer] tram.Lane

-- Lanes -------------------------------------------------------------------------------------------

local function work(order, shut, outcome, parcel)
  local _, body = parcel:join()
  local grain = core.work(order, body)
  while grain do
    shut:put(true)
    grain = core.work(order, body, grain)
  end
  if core.is_complete(order) then outcome:resolve() end
end

function ordered.serve(order, shut, outcome, parcel)
  local ok, problem = xpcall(work, errors.note_traceback, order, shut, outcome, parcel)
  if ok then return end
  local traceback = errors.traceback(problem)
  if not pcall(outcome.reject, outcome, problem, traceback) then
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
  local parcel = tram.promise()
  local ok, problem = pcall(parcel.resolve, parcel, body)
  if ok then return parcel end
  error(type(problem) == "string" and problem:gsub("^argument 1", "argument 3") or problem, 0)
end

--- It makes do with the lanes that it can get. Returns whether there are any.
local function hire(loop, first)
  local order, count = core.new(first, loop.last, loop.lanes, loop.grain)
  if not order then return false end
  loop.parcel = loop.parcel or pack_body(loop.body)
  local crew = { order = order, shut = tram.queue(), outcome = tram.promise() }
  loop.crew = crew
  for i = 1, count do
    local ok, lane = pcall(tram.spawn, { name = "ordered_for " .. i }, lane_main,
      order, crew.shut, crew.outcome, loop.parcel)
    if not ok then break end
    crew[i] = lane
  end
  return #crew > 0
end

local function dismiss(loop)
  local crew = loop.crew
  if not crew then return end
  loop.crew = nil
  core.finish(crew.order)
  for i = 1, #crew do crew[i]:cancel() end
end

---@param crew tram.OrderedCrew
local function await_event(crew)
  if crew.shut:take(0) then return "shut" end
  local ok, problem, traceback = crew.outcome:join(0)
  if ok == nil then tram.retry() end
  return ok and "complete" or "failed", problem, traceback
end

--- Returns the first and last iterations that the plain loop has to run, or nothing at the end.
local function run_round(loop, turn)
  local order = loop.crew.order
  core.open(order, turn)
  while true do
    local ok, event, problem, traceback = tram.within(loop.patience, await_event, loop.crew)
    if event == "complete" then return end
    if event == "failed" then errors.raise_noted(problem, traceback) end
    local previous = turn
    turn = core.turn(order)
    if ok then return turn, core.stretch_end(order) end
    if turn == previous then
      loop.patience = loop.patience * 2
      if core.finish_if_stuck(order, turn) then
        dismiss(loop)
        return turn, turn
      end
    end
  end
end

local function run_rounds(loop, first)
  while loop.crew or hire(loop, first) do
    local from, to = run_round(loop, first)
    if not from then return end
    run_plain(from, to, loop.body)
    if to == loop.last then return end
    first = to + 1
  end
  run_plain(first, loop.last, loop.body)
end

local Loop = { __close = dismiss }

local function run_and_dismiss(loop, first)
  local ok, problem = xpcall(run_rounds, errors.note_traceback, loop, first)
  dismiss(loop)
  if not ok then errors.raise_again(problem) end
end

--- The arguments have been checked, and the range is not empty.
---@param first integer
---@param last integer
---@param body fun(i: integer)
---@param lanes integer?
---@param grain integer?
function ordered.run(first, last, body, lanes, grain)
  local loop = { last = last, body = body, lanes = lanes, grain = grain, patience = FIRST_PATIENCE }
  guarded(setmetatable(loop, Loop), run_and_dismiss, loop, first)
end

return ordered
