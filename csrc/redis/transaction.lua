--- Runs a body in attempts until one commits, and does between them all that waits for the server.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, exports, base, rock = ...
local tram, attempt, views, now = native.tram, rock.attempt, rock.views, rock.now
local next, pcall, select, tonumber = next, pcall, select, tonumber
local unpack = rawget(table, "unpack") or rawget(_G, "unpack")

local pack = rawget(table, "pack") or function(...) return { n = select("#", ...), ... } end

--- By kind: appends the clauses for a change, and applies it to the view that is kept.
---@type table<string, { add_effects: fun(words: string[], change: table), apply: function }>
rock.kinds = {}

-- Progress ----------------------------------------------------------------------------------------

-- A transaction takes the reservation after this many conflicts; or after two, if it is this slow.
local MOST_CONFLICTS, SLOW = 8, 0.02

--- It lasts for a time that grows with each that was not enough. Only progress depends on it.
local function reserve(t)
  local link = t.link
  t.reservation = t.reservation or rock.new_id()
  t.lease = math.max(1, 4 * (now() - t.began), 2 * (t.lease or 0))
  local words = link:command("reserve", t.reservation, ("%.0f"):format(t.lease * 1000))
  while true do
    local status, other = link:run(words)
    if status == "done" then break end
    link:outwait(t.store, other)
  end
  t.refetched = 0
  attempt.refresh(t)
end

local function release(t)
  local reservation = t.reservation
  t.reservation, t.lease, t.conflicts = nil, nil, 0
  if reservation then t.link:run(t.link:command("reserve", reservation, "0")) end
end

local function lose(t)
  native.count_abort()
  t.conflicts = t.conflicts + 1
  if t.conflicts >= MOST_CONFLICTS or t.conflicts >= 2 and now() - t.began > SLOW then
    reserve(t)
  else
    t.link:pause(math.min(0.001 * 2 ^ t.conflicts, 0.03))
    attempt.refresh(t)
  end
  t.began = now()
end

-- Attempts ----------------------------------------------------------------------------------------

--- Has the server break the latch if its holder is dead. A death publishes nothing, so the
--- transaction asks again when the lease is over, and at that interval from then on.
local function probe(t, field)
  local _, milliseconds = t.link:run(t.link:command("probe", field))
  local recheck = now() + (milliseconds > 0 and milliseconds / 1000 or t.link.settings.lease)
  t.probed, t.recheck = t.probed or {}, math.min(t.recheck or recheck, recheck)
  t.probed[field], t.wanted[field] = t.view.cells[field], ""
  attempt.refresh(t)
end

--- Runs attempts until one is not stopped. Returns what native.attempt gave for that, as a list.
local function settle(t, ...)
  while true do
    t.values, t.changes = { a = nil, b = nil, c = nil, d = nil }, { a = nil, b = nil } -- with room
    t.kinds, t.bounds, t.reads, t.writes = {}, {}, 0, 0
    if t.need or t.is_plainly_blocked or t.awaited or t.predicates or t.deferred then
      t.need, t.is_plainly_blocked, t.awaited, t.predicates, t.deferred = nil, nil, nil, nil, nil
    end
    local interrupted = attempt.running -- by a finalizer, which this is
    attempt.running = t
    local result = pack(pcall(native.attempt, t.timers, ...))
    attempt.running, t.is_blind = interrupted, nil
    if not result[1] then error(result[2], 0) end
    t.timers = result[2]
    if result[3] ~= "stopped" then return result end
    if t.need == "fetch" then
      attempt.load(t, t.needed)
      if t.refetched > attempt.MOST_REFETCHED then reserve(t) end
    elseif t.need == "probe" then
      probe(t, t.needed)
    elseif t.need == "conflict" then
      lose(t)
    end
  end
end

--- Whether what the attempt read was all so at some time since the transaction began.
local function stands(t)
  return t.is_fresh or not t.link or attempt.refresh(t) and views.hold(t.view, t)
end

-- Sleeping ----------------------------------------------------------------------------------------

local function any_holds(predicates)
  for _, call in ipairs(predicates) do
    if native.holds(unpack(call, 1, call.n)) then return true end
  end
  return false
end

local function watch(t, clauses, awaited, deadline)
  if awaited then views.add_clauses(clauses, awaited) end
  local link, alarm = t.link, math.min(deadline, t.recheck or deadline)
  if not clauses[1] and alarm == math.huge then
    native.fail "the transaction blocked having read nothing, so nothing could wake it"
  end
  local has_changed = link:watch(t.store, clauses, alarm)
  if not has_changed and alarm < deadline then
    link:persist(t.store, deadline, link.is_answering)
  end
  t.probed, t.recheck, t.is_fresh, t.refetched, t.began = nil, nil, false, 0, now()
  attempt.refresh(t)
  return has_changed
end

--- Returns when the body is worth running again.
local function sleep(t, deadline, has_retried)
  release(t)
  if not t.link then return tram.sleep_until(deadline) end
  local awaited, predicates, reads = t.awaited, t.predicates, views.add_clauses({}, t)
  if has_retried or t.is_plainly_blocked or not awaited and not predicates then
    return watch(t, reads, awaited, deadline)
  elseif not predicates then
    return watch(t, {}, awaited, deadline)
  end
  for round = 1, math.huge do
    local result = settle(t, any_holds, predicates)
    if result[3] ~= "done" or result[5] then
      -- If it holds from the start, only the attempt's own writes made it false.
      return round == 1 and watch(t, reads, awaited, deadline)
    end
    if not watch(t, views.add_clauses({}, t), awaited, deadline)
      or awaited and not views.hold(t.view, awaited) then
      return
    end
  end
end

-- Committing --------------------------------------------------------------------------------------

local FIRST_CLAUSE = 9

local function add_effects(words, t)
  for _, change in next, t.changes do
    local object, n = change.object, #words
    if change.deletes then
      words[n + 1], words[n + 2], words[n + 3], n = "delete", object.head, "", n + 3
    end
    if change.head then
      words[n + 1], words[n + 2], words[n + 3] = "set", object.head, change.head
    end
    if change.head ~= false then rock.kinds[object.kind].add_effects(words, change) end
  end
end

--- What is known of the store just after the commit; or nil.
local function view_after(t, clock)
  local view = t.view
  if not clock or t.deferred then return nil end
  if tonumber(clock) - 1 ~= tonumber(view.clock or "") or view.epoch ~= t.link.epoch then
    view = views.new(t.link)
    for field, value in next, t.values do views.add(view, field, value) end
  end
  view.clock = clock
  for _, change in next, t.changes do
    if change.is_new then return nil end
    rock.kinds[change.object.kind].apply(view, change)
  end
  return view
end

--- Returns whether it did.
local function commit(t, holder)
  local link = t.link
  if not link then return true end
  local words = { "EVALSHA", "", "1", link.hash, "commit", "", "", t.reservation or "", -- and room
    nil, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil }
  views.add_clauses(words, t)
  local conditions_end = #words
  add_effects(words, t)
  if holder then rock.add_locks(words, holder) end
  if #words == conditions_end then return stands(t) end

  local status, result, clock = link:commit(words)
  while status == "reserved" do
    link:outwait(t.store, result)
    t.began = now()
    status, result, clock = link:commit(words)
  end
  if status == "done" then
    t.view = view_after(t, clock)
    if t.reservation then t.reservation = nil end
    return true
  end
  t.view, t.is_fresh = views.new(link, clock), true
  for i = 1, #result do views.add(t.view, words[FIRST_CLAUSE + 3 * i - 2], result[i]) end
  return false
end

-- The whole ---------------------------------------------------------------------------------------

--- Returns the last attempt's list.
local function run(t, ...)
  while true do
    local result = settle(t, ...)
    local outcome, was_fresh = result[3], t.is_fresh
    if outcome == "done" then
      attempt.undo_to(t, result[4])
      if t.deferred then t.holder = rock.prepare_to_lock(t) end
      if commit(t, t.holder) then return result end
      local holder = t.holder
      t.holder = nil
      if holder then rock.dismiss(holder) end
      if was_fresh then lose(t) end
    elseif outcome == "local" or result[5] == tram.cancelled then
      return result
    elseif stands(t) then
      if outcome == "failed" then return result end
      sleep(t, result[4], result[5])
    end
  end
end

local function transact(is_blind, f, ...)
  local t = {
    call = { ... }, wanted = {}, undo = { 0, 0, 0, 0, 0, 0 }, is_blind = is_blind, began = now(),
    conflicts = 0, refetched = 0, reads = 0, writes = 0,
    link = nil, store = nil, view = nil, values = nil, kinds = nil, bounds = nil, changes = nil,
  } -- with room for the usual fields
  local ok, result = pcall(run, t, f, ...)
  -- If this fails, the reservation ends with its time.
  if t.reservation and (ok or result == tram.cancelled) then pcall(release, t) end
  if not ok then
    if t.holder then rock.dismiss(t.holder, true) end
    error(result, 0)
  end
  if t.view and t.is_fresh ~= false then views.keep(t.link, t.view) end
  if result[3] == "local" then return base.trampoline(f(...)) end
  if result[3] == "failed" then
    if result[5] == native.MIXED and not result[4] then native.fail(native.MIXED) end
    base.raise_noted(result[5], result[4])
  end
  if t.deferred then rock.make_deferred_calls(t) end
  return unpack(result, 5, result.n)
end

--- For the binding: `f` is tram.atomic, or_else or within, which is nested in each attempt.
function exports.transact(f, ...) return transact(false, f, ...) end

local enter = attempt.enter

local function step_alone(step, object, ...) return step(enter(object), object, ...) end

--- Calls `step(t, object, ...)` in the running transaction, or in one of its own.
function rock.perform(step, object, ...)
  local t = enter(object)
  if t then return step(t, object, ...) end
  return transact(false, step_alone, step, object, ...)
end

--- The same, for a step that only writes.
function rock.perform_blindly(step, object, ...)
  local t = enter(object)
  if t then return step(t, object, ...) end
  return transact(true, step_alone, step, object, ...)
end
