--- tram.atomic_defer. A transaction's commit takes the latches of its calls' objects. Their holder
--- is a connection that is subscribed to a channel of its own, so the server can tell that it is
--- alive however long a call takes, and that it is not once its process has gone.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, exports, _, rock = ...
local tram, attempt, now = native.tram, rock.attempt, rock.now
local ipairs, next, select = ipairs, next, select

---@class tram.redis.Holder: tram.redis.Connection
---@field link tram.redis.Link
---@field id string
---@field uses integer
---@field token? string     and the rest, while a transaction has it
---@field owner? lightuserdata
---@field presence? tram.Lock  which its owner holds, if that is a coroutine
---@field last_calls? table<string, integer>  by latch, the last call that needs it

local function defer(t, _, f, objects)
  local latches = {}
  for _, object in ipairs(objects) do
    attempt.enter(object)
    if not attempt.open_or_block(t, object) then latches[#latches + 1] = object.latch end
  end
  t.deferred = t.deferred or {}
  attempt.assign(t, t.deferred, #t.deferred + 1, { f = f, latches = latches })
end

function exports.atomic_defer(f, ...)
  local objects = { ... }
  for i = 1, select("#", ...) do
    objects[i] = rock.check_object(objects[i], i + 1, "atomic_defer")
  end
  return rock.perform(defer, objects[1], f, objects)
end

---@return tram.redis.Holder
local function take_holder(link, store)
  while link.holders[1] do
    local holder = table.remove(link.holders)
    if holder.address == link.address and holder.socket:is_quiet() then return holder end
    holder.socket:close()
  end
  local id = rock.new_id()
  local holder, problem = link:persist(store, now() + link.settings.timeout, link.subscribe,
                                       link.hash .. ":" .. id)
  if not holder then link:fail(problem, "; the transaction did not commit") end
  holder.link, holder.id, holder.uses = link, id, 0
  return holder
end

--- A host that aborts a request runs no more of it, but releases its locks. The latches then end
--- with their lease.
local function outlive(presence, token)
  presence:acquire()
  presence:release()
  if attempt.holders[token] then attempt.holders[token].socket:close() end
end

--- A holder for the attempt's latches, if it has any.
function rock.prepare_to_lock(t)
  local last_calls = {}
  for i, call in ipairs(t.deferred) do
    for _, latch in ipairs(call.latches) do last_calls[latch] = i end
  end
  if not next(last_calls) then return nil end
  local holder = take_holder(t.link, t.store)
  holder.uses = holder.uses + 1
  holder.token, holder.owner, holder.last_calls =
    ("%s %d"):format(holder.id, holder.uses), native.owner(), last_calls
  attempt.holders[holder.token] = holder
  if native.parks() then
    holder.presence = tram.lock()
    holder.presence:acquire()
    pcall(tram.go, outlive, holder.presence, holder.token) -- not every caller can start a task
  end
  return holder
end

function rock.add_locks(words, holder)
  local terms = ("%s %.0f"):format(holder.token, math.min(holder.link.settings.lease, 1e6) * 1000)
  for latch in next, holder.last_calls do
    words[#words + 1], words[#words + 2], words[#words + 3] = "lock", latch, terms
  end
end

--- Any latches that it may still have end with their lease.
function rock.dismiss(holder, may_have_latches)
  local idle, presence = holder.link.holders, holder.presence
  attempt.holders[holder.token], holder.presence = nil, nil
  if may_have_latches or #idle >= 16 then holder.socket:close() else idle[#idle + 1] = holder end
  if presence then presence:release() end
end

local function unlock(t, holder, call)
  local link = t.link
  local words = link:command("commit", "", "", "")
  for latch, last in next, holder.last_calls do
    if last == call then
      words[#words + 1], words[#words + 2], words[#words + 3] = "unlock", latch, holder.token
    end
  end
  if not words[9] then return end
  local status, result = link:commit(words)
  for i = 10, #words, 3 do holder.last_calls[words[i]] = nil end
  if status ~= "done" or result ~= "" then
    link:fail "a connection was lost for longer than the lease, so others had the objects meanwhile"
  end
end

local function defer_locally(t)
  local holder = t.holder
  for i, call in ipairs(t.deferred) do
    tram.atomic_defer(call.f)
    if holder then tram.atomic_defer(function() unlock(t, holder, i) end) end
  end
  if holder then tram.atomic_defer(function() rock.dismiss(holder, next(holder.last_calls)) end) end
end

--- A local transaction makes them, so they are shielded, and fail, as any others.
function rock.make_deferred_calls(t) return tram.atomic(defer_locally, t) end
