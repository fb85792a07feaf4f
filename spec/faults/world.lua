--- One object of each kind, in each state that matters, and a way to tell all that they hold.
local tram = require "tram"

local world = {}

--- A value with a cycle, a metatable, a long string, a name, and closures that share an upvalue.
function world.parcel(object)
  local count = 7
  local parcel = setmetatable({ 1.5, math.maxinteger, ("x"):rep(70), { { object } } }, { kind = 1 })
  parcel.self, parcel.format = parcel, string.format
  parcel.get, parcel.set = function() return count end, function(n) count = n end
  return parcel
end

function world.new()
  local w = {
    number = tram.var(0), items = tram.queue(), empty = tram.queue(), full = tram.queue(1),
    table = tram.table { 10, 20, key = "a long value", inner = { 1 } },
    lock = tram.lock(), cond = tram.cond(), permit = tram.semaphore(1), barred = tram.semaphore(0),
    pair = tram.barrier(2), single = tram.barrier(1), open = tram.promise(), done = tram.promise(),
  }
  w.parcel = world.parcel(w.number)
  w.var = tram.var(w.parcel)
  w.items:put(w.parcel)
  w.items:put("the second item")
  w.full:put(1)
  w.done:resolve("first result", { 2 })
  return w
end

---@return string  the same for values of the same shape
function world.show(value, seen)
  if type(value) ~= "table" then
    local is_plain = type(value) ~= "function" and type(value) ~= "userdata"
    return is_plain and tostring(value) or tram.type(value) or type(value)
  end
  seen = seen or {}
  if seen[value] then return "again" end
  seen[value] = true
  local fields = {}
  for key, field in pairs(value) do
    fields[#fields + 1] = world.show(key, seen) .. "=" .. world.show(field, seen)
  end
  table.sort(fields)
  return "{" .. table.concat(fields, " ") .. "}" .. (getmetatable(value) and "+" or "")
end

local function read_and_undo(w)
  tram.atomic_defer(error, w.cond, w.pair, w.single)
  error(world.show {
    w.var:get(), w.number:get(), w.items:drain(), w.empty:drain(), w.full:drain(),
    { w.empty:take(0) }, tram.snapshot(w.table), { w.lock:acquire(0) }, { w.open:join(0) },
    { w.permit:acquire(0), w.permit:acquire(0) }, { w.barred:acquire(0) },
  }, 0)
end

--- Call it from another thread than the one under test, so that a lock or latch left held shows.
---@return string
function world.state(w)
  local ended, state = pcall(tram.within, 0, read_and_undo, w)
  assert(not ended, "an object is still locked")
  assert(state:find "^{", state)
  assert(not w.pair:wait(0), "a party is still at the barrier")
  return state
end

--- Every function of the module, and every method and metamethod of these samples and of what the
--- module holds.
---@return table<string, { call: function, self: any }>
function world.calls(samples)
  local calls = {}
  local function add(prefix, pattern, holder, self)
    for name, call in pairs(type(holder) == "table" and holder or {}) do
      if type(call) == "function" and name:find(pattern) then
        calls[prefix .. name] = { call = call, self = self }
      end
    end
  end
  add("tram.", "", tram)
  for _, holder in ipairs { samples, tram } do
    for _, sample in pairs(holder) do
      local kind = tram.type(sample)
      if kind then
        add(kind .. ":", "^__", getmetatable(sample), sample)
        add(kind .. ":", "", rawget(getmetatable(sample), "__index"), sample)
      end
    end
  end
  return calls
end

--- A world, with an ended lane, an ended task and a closed pool besides.
function world.with_everything()
  local w = world.new()
  w.lane, w.pool, w.task = tram.spawn(os.time), tram.pool(1), tram.run(tram.go, os.time)
  assert(w.lane:join())
  w.pool:close()
  return w
end

return world
