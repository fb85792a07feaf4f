--- The script that Redis runs, in its own Lua 5.1. docs/layout.md describes the hash that is its
--- one key, and each operation. Redis does not undo a script that fails, so each works out all its
--- writes before it makes the first.
-- luacheck: read globals redis KEYS ARGV unpack

local call, match, tonumber, ARGV = redis.call, string.match, tonumber, ARGV
local hash, operation = KEYS[1], ARGV[1]
local QUEUE, LONGEST = "^q(%d+) (%d+) (%d+) ([01])$", 16777216

-- A lone put or take comes first, and defines nothing that it does not need. Whatever is unusual is
-- left to a transaction.
if operation == "put" or operation == "take" then
  local client, serial, name = ARGV[2], ARGV[3], ARGV[4]
  local field = "o:" .. name
  local flag = "w:" .. field
  local got = call("HMGET", hash, "format", "clock", "reserved", client, field, "l:" .. name, flag)
  local capacity, head, tail, closed = match(got[5] or "", QUEUE)
  if got[1] ~= "1" or got[3] or got[6] or not head then return { "unusual", got[2] } end
  if not got[4] then return { "stranger", got[2] } end
  if tonumber(serial) <= tonumber(match(got[4], "^%d+")) then return { "void", got[2] } end

  local is_put = operation == "put"
  if is_put and closed == "1" or not is_put and head == tail and closed == "1" then
    return { "closed", got[2] }
  elseif is_put and capacity ~= "0" and tail - head >= tonumber(capacity)
    or not is_put and head == tail then
    if ARGV[5] == "watch" and not got[7] then
      call("HDEL", hash, "") -- a script that has begun to write is not refused memory
      call("HSET", hash, flag, "1")
    end
    return { "blocked", got[2] }
  end

  local place = "i:" .. (is_put and tail or head) .. ":" .. name
  local item = is_put and "" or call("HGET", hash, place)
  if not item or #item > LONGEST then return { "unusual", got[2] } end
  local clock = string.format("%d", got[2] + 1)
  if got[7] then call("PUBLISH", hash, field) end
  if is_put then
    call("HSET", hash, "clock", clock, client, serial .. " " .. clock .. " done ", place, ARGV[6],
         field, string.format("q%s %s %d 0", capacity, head, tail + 1))
  else
    call("HDEL", hash, place)
    call("HSET", hash, "clock", clock, client, serial .. " " .. clock .. " done " .. item,
         field, string.format("q%s %d %s %s", capacity, head + 1, tail, closed))
  end
  if got[7] then call("HDEL", hash, flag) end
  return { "done", clock, item }
end

-- So does the commonest commit: a few vars that were read, and on which nobody sleeps.
if operation == "commit" and #ARGV < 100 and ARGV[5] == "is" and ARGV[#ARGV - 2] == "set" then
  local last = #ARGV
  local fields = { "format", "clock", "reserved", ARGV[2], 0, 0, 0, 0, 0, 0, 0, 0 }
  local count, effects = 4, nil
  for i = 5, last, 3 do
    count = count + 1
    if ARGV[i] == "is" then
      fields[count] = ARGV[i + 1]
    elseif ARGV[i] == "set" then
      fields[count], effects = "w:" .. ARGV[i + 1], effects or i
    else
      count = nil
      break
    end
  end
  local got = count and call("HMGET", hash, unpack(fields, 1, count))
  local is_plain = got and got[1] == "1" and not got[3] and got[4]
    and tonumber(ARGV[3]) > tonumber(match(got[4], "^%d+"))
  for place = 5, is_plain and count or 0 do
    local i = 3 * place - 10
    if (got[place] or "") ~= (i < effects and ARGV[i + 2] or "")
      or i < effects and not got[place] and string.byte(ARGV[i + 1]) == 111 then -- "o": a new one
      is_plain = false
    end
  end
  if is_plain then
    local clock = string.format("%d", got[2] + 1)
    fields[1], fields[2], fields[3], count = ARGV[3] .. " " .. clock .. " done ", "clock", clock, 3
    for i = effects, last, 3 do
      fields[count + 1], fields[count + 2], count = ARGV[i + 1], ARGV[i + 2], count + 2
    end
    -- A server that is full may yet take it, below.
    if type(redis.pcall("HSET", hash, ARGV[2], unpack(fields, 1, count))) == "number" then
      return { "done", clock, "" }
    end
  end
end

-- Fields, as this run has read and changed them ---------------------------------------------------

local known, is_changed, changes, grows = {}, {}, {}, false

local function fetch(fields)
  for first = 1, #fields, 1000 do
    local values = call("HMGET", hash, unpack(fields, first, math.min(first + 999, #fields)))
    for i = 1, #values do known[fields[first + i - 1]] = values[i] end
  end
end

---@return string|false
local function get(field)
  local value = known[field]
  if value == nil then
    value = call("HGET", hash, field)
    known[field] = value
  end
  return value
end

local function set(field, value)
  known[field] = value
  if not is_changed[field] then is_changed[field], changes[#changes + 1] = true, field end
end

--- A commit that adds data is refused by a full server at its first write. Any other goes ahead.
local function finish(status, result)
  local words, count, removed = {}, 0, {}
  if #changes > 0 and not grows then call("HDEL", hash, "") end
  for i = 1, #changes do
    local field = changes[i]
    if known[field] then
      words[count + 1], words[count + 2], count = field, known[field], count + 2
    else
      removed[#removed + 1] = field
    end
  end
  for i = 1, count, 1000 do call("HSET", hash, unpack(words, i, math.min(i + 999, count))) end
  for i = 1, #removed, 1000 do
    call("HDEL", hash, unpack(removed, i, math.min(i + 999, #removed)))
  end
  return { status, known.clock, result }
end

local function wake(topic)
  if not get("w:" .. topic) then return end
  set("w:" .. topic, false)
  call("PUBLISH", hash, topic)
end

local function decimal(number) return string.format("%d", number) end

local function milliseconds()
  local time = call("TIME")
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

--- What a client is shown of a field. In place of too much it gets a byte that is no value.
local function shown(field)
  local value = get(field)
  if not value or #value <= LONGEST + 1 then return value end
  return match(field, "^o:") and "v\193" or "\193"
end

-- Clauses: a code, a field and an argument each ---------------------------------------------------

local first_clause = operation == "commit" and 5 or operation == "watch" and 3 + ARGV[2]
  or #ARGV + 1
local fields = { "format", "clock", "reserved", operation == "commit" and ARGV[2] or nil }
for i = first_clause, #ARGV, 3 do
  fields[#fields + 1] = ARGV[i] == "set" and "w:" .. ARGV[i + 1] or ARGV[i + 1]
end
fetch(fields)
if known.format and known.format ~= "1" then
  return redis.error_reply("TRAMFORMAT " .. (match(known.format, "^%d+$") or "unknown"))
end

--- Whether the conditions hold, which come before the effects; and where those begin.
local function conditions_hold()
  for i = first_clause, #ARGV, 3 do
    local code, value, expected = ARGV[i], known[ARGV[i + 1]] or "", ARGV[i + 2]
    if code == "is" then
      if value ~= expected and shown(ARGV[i + 1]) ~= expected then return false end
    elseif code == "kind" then
      if value:sub(1, 1) ~= expected then return false end
    elseif code == "queue" then
      local capacity, head, tail, closed = match(value, QUEUE)
      local room, first, least, most, state = match(expected, "^(%d+) (%S+) (%d+) (%S+) (%S+)$")
      if capacity ~= room or first ~= "*" and first ~= head or state ~= "*" and state ~= closed
        or tail - head < tonumber(least) or most ~= "*" and tail - head > tonumber(most) then
        return false
      end
    else
      return true, i
    end
  end
  return true, #ARGV + 1
end

--- The reservation, if another has it and its time is not up; and the milliseconds left.
local function other_reservation(own)
  if not known.reserved then return nil end
  local owner, deadline = match(known.reserved, "^(%S+) (%d+)$")
  local left = owner and owner ~= own and deadline - milliseconds() or 0
  if left > 0 then return { known.reserved, left } end
end

local function end_reservation()
  set("reserved", false)
  wake("reserved")
end

-- Effects -----------------------------------------------------------------------------------------

local function change_queue(code, field, argument)
  local name, capacity, head, tail, closed = field:sub(3), match(get(field) or "", QUEUE)
  if code == "push" then
    set("i:" .. tail .. ":" .. name, argument)
    tail, grows = tail + 1, true
  elseif code == "unpop" then
    if not head or head == "0" then return end
    head = decimal(head - 1)
    set("i:" .. head .. ":" .. name, argument)
  elseif code == "pop" then
    for place = head, head + argument - 1 do set("i:" .. decimal(place) .. ":" .. name, false) end
    head = head + argument
  elseif code == "close" then
    closed = "1"
  else
    error(redis.error_reply("ERR unknown effect"))
  end
  set(field, string.format("q%s %d %d %s", capacity, head, tail, closed))
  wake(field)
end

local function bucket_of(key)
  local bucket = 0
  for i = math.max(1, #key - 15), #key do bucket = (bucket * 31 + key:byte(i)) % 251 end
  return bucket
end

--- The keys have places from 1 to their number, so the last takes that of one that goes.
local function change_key(field, value)
  local before = get(field)
  if before == value then return end
  local size, start = match(field, "^k:(%d+):()")
  local name, key = field:sub(start, start + size - 1), field:sub(start + size)
  local scope = ":" .. size .. ":" .. name
  set(field, value)
  if value then grows = true end
  if not before or not value then
    local count = tonumber(get("n:" .. name)) or 0
    if value then
      count = count + 1
      set("p" .. scope .. key, decimal(count))
      set("s" .. scope .. decimal(count), key)
    else
      local place, last = get("p" .. scope .. key), get("s" .. scope .. decimal(count))
      if place and last then
        set("p" .. scope .. last, place)
        set("s" .. scope .. place, last)
        set("s" .. scope .. decimal(count), false)
        count = count - 1
      end
      set("p" .. scope .. key, false)
    end
    set("n:" .. name, count > 0 and decimal(count))
    wake("n:" .. name)
  end
  set("e:" .. name, ARGV[2] .. " " .. ARGV[3]) -- unlike the clock, it never comes again
  wake("e:" .. name)
  wake("b:" .. bucket_of(key) .. ":" .. name)
end

--- Calls `visit` with the field of each key of a table, the key, and the field of its place.
local function each_key(name, visit)
  local scope = ":" .. #name .. ":" .. name
  for place = 1, tonumber(get("n:" .. name)) or 0 do
    local slot = "s" .. scope .. decimal(place)
    local key = get(slot)
    if not key then error(redis.error_reply("TRAMDAMAGED a table's keys are not all listed")) end
    visit("k" .. scope .. key, key, slot)
  end
end

local function delete(field)
  local name, _, head, tail = field:sub(3), match(get(field) or "", QUEUE)
  for place = head or 0, (tail or 0) - 1 do
    local item = "i:" .. decimal(place) .. ":" .. name
    if call("HEXISTS", hash, item) == 0 then break end -- a damaged tail may be far away
    set(item, false)
  end
  if get(field) == "t" then
    each_key(name, function(entry, _, slot)
      set(entry, false)
      set("p" .. entry:sub(2), false)
      set(slot, false)
    end)
    for bucket = 0, 250 do wake("b:" .. bucket .. ":" .. name) end
  end
  for _, own in ipairs { field, "n:" .. name, "e:" .. name } do
    set(own, false)
    wake(own)
  end
  wake("l:" .. name)
end

-- Operations --------------------------------------------------------------------------------------

if operation == "commit" then
  local client, serial = ARGV[2], ARGV[3]
  if not known[client] then return finish("stranger") end
  if tonumber(serial) <= tonumber(match(known[client], "^%d+")) then return finish("void") end
  -- Giving back a latch or an item cannot wait: the reservation's holder may need it.
  local reservation = other_reservation(ARGV[4])
  if reservation and ARGV[5] ~= "unlock" and ARGV[5] ~= "unpop" then
    return finish("reserved", reservation)
  end
  local holds, first_effect = conditions_hold()
  if not holds then
    local values = {}
    for i = first_clause, #ARGV, 3 do
      if ARGV[i] ~= "is" and ARGV[i] ~= "kind" and ARGV[i] ~= "queue" then break end
      values[#values + 1] = shown(ARGV[i + 1])
    end
    return finish("conflict", values)
  end

  local result = ""
  set("clock", decimal(known.clock + 1))
  if known.reserved and not reservation then end_reservation() end
  for i = first_effect, #ARGV, 3 do
    local code, field, argument = ARGV[i], ARGV[i + 1], ARGV[i + 2]
    if code == "set" then
      local before = get(field)
      if before ~= argument then
        grows = grows or not before or #argument > #before
        set(field, argument)
        wake(before and field or "a:" .. bucket_of(field:sub(3)))
      end
    elseif code == "key" then
      change_key(field, argument ~= "" and argument)
    elseif code == "delete" then
      delete(field)
    elseif code == "lock" then
      local token, lease = match(argument, "^(%S+ %S+) (%d+)$")
      set(field, token .. " " .. decimal(milliseconds() + lease))
    elseif code == "unlock" then
      if match(get(field) or "", "^%S+ %S+") == argument then
        set(field, false)
        wake(field)
      else
        result = "broken"
      end
    else
      change_queue(code, field, argument)
    end
  end
  set(client, serial .. " " .. known.clock .. " done " .. result)
  return finish("done", result)
end

if operation == "read" then
  local found = {}
  local function add(field) found[#found + 1], found[#found + 2] = field, shown(field) end
  for i = 2, #ARGV, 2 do
    local field, extent = ARGV[i], ARGV[i + 1]
    add(field)
    if extent == "all" then
      each_key(field:sub(3), add)
    elseif extent ~= "" then
      local _, head, tail = match(get(field) or "", QUEUE)
      for place = head or 0, math.min(tail or 0, (head or 0) + extent) - 1 do
        add("i:" .. decimal(place) .. ":" .. field:sub(3))
        if not found[#found] then break end
      end
    end
  end
  return finish("done", found)
end

if operation == "watch" then
  if not conditions_hold() then return finish("conflict") end
  for i = 3, first_clause - 1 do
    if not get("w:" .. ARGV[i]) then set("w:" .. ARGV[i], "1") end
  end
  return finish("blocked")
end

if operation == "enroll" then
  if not known.format then
    call("PUBLISH", hash, "format") -- any sleeper's flags have gone with the hash
    set("format", "1")
    set("clock", "0")
    -- With a value this long, Redis keeps a hash table from the start, rather than a list.
    set("about", "A store of Tram's, whose docs/layout.md describes the fields of this hash.")
  end
  if get(ARGV[2]) then return finish("done") end
  -- Of the next few places in the ring, it takes the one whose client has been idle for longest.
  local place, chosen, oldest = tonumber(get("ring")) or 0, nil, nil
  for _ = 1, 4 do
    place = place % 4096 + 1
    local record = get("r:" .. place) and get(get("r:" .. place))
    local used = tonumber(match(record or "", "^%d+ (%d+)")) or -1
    if not oldest or used < oldest then chosen, oldest = "r:" .. place, used end
    if not record then break end
  end
  if get(chosen) then set(get(chosen), false) end
  set("ring", decimal(place))
  set(chosen, ARGV[2])
  set(ARGV[2], "0 " .. known.clock .. " void ")
  return finish("done")
end

if operation == "resolve" then
  local serial, status, result = match(get(ARGV[2]) or "", "^(%d+) %d+ (%a+) (.*)$")
  if not serial then return finish("stranger") end
  if serial == ARGV[3] then return finish(status, result) end
  if tonumber(serial) > tonumber(ARGV[3]) then return finish("stranger") end
  set(ARGV[2], ARGV[3] .. " " .. known.clock .. " void ")
  return finish("void")
end

if operation == "reserve" then
  local reservation = other_reservation(ARGV[2])
  if reservation then return finish("reserved", reservation) end
  if ARGV[3] ~= "0" and known.format then
    set("reserved", ARGV[2] .. " " .. decimal(milliseconds() + ARGV[3]))
  elseif known.reserved then
    end_reservation()
  end
  return finish("done")
end

if operation == "probe" then
  if not get(ARGV[2]) then return finish("done", 0) end
  local listener, deadline = match(get(ARGV[2]), "^(%S+) %S+ (%d+)$")
  local left = listener and deadline - milliseconds() or 0
  if left > 0 or listener and call("PUBSUB", "NUMSUB", hash .. ":" .. listener)[2] > 0 then
    return finish("done", math.max(left, 0))
  end
  set("clock", decimal(known.clock + 1))
  set(ARGV[2], false)
  wake(ARGV[2])
  return finish("done", 0)
end

return redis.error_reply("ERR unknown operation")
