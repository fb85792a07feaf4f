-- What docs/limits.md says. Past a limit, the refusal must come within a few megabytes.
local faults = require "faults"
local harness = require "spec.faults.harness"
local tram = require "tram"

local MEGABYTE = 1 << 20

local function refuses(cause, f)
  local ok, problem = faults.capped(4 * MEGABYTE, f)
  assert(not ok, "it was not refused")
  harness.mentions(problem, cause, "the refusal")
end

local function allows(f) assert(faults.capped(4 * MEGABYTE, f)) end

local links = {
  fields = function(inner) return { inner } end,
  keys = function(inner) return { [inner] = true } end,
  metatables = function(inner) return setmetatable({}, inner) end,
  upvalues = function(inner) return function() return inner end end,
}

local function chain(link, depth)
  local value = {}
  for _ = 2, depth do value = link(value) end
  return value
end

for name, link in harness.sorted(links) do
  harness.test(name .. " nest 1,000 deep, and no more", function()
    local var, deepest = tram.var(), chain(link, 1000)
    allows(function() var:set(deepest) end)
    assert(tram.spawn(var.get, var):join())
    for _, depth in ipairs { 1001, 30000 } do
      local value = chain(link, depth)
      refuses("1,?000", function() var:set(value) end)
      refuses("1,?000", function() tram.spawn(print, value) end)
    end
  end)
end

harness.test("a table that is being shared nests 1,000 deep, and no more", function()
  local deepest, deeper = chain(links.fields, 1000), chain(links.fields, 1001)
  allows(function() tram.table(deepest) end)
  refuses("1,?000", function() tram.table(deeper) end)
end)

harness.test("a value with 2^200 paths costs only its size", function()
  local lattice = chain(function(inner) return { inner, inner } end, 200)
  allows(function() return tram.var(lattice):get(), tram.snapshot(tram.table(lattice)) end)
end)

harness.test("a long string is stored once", function()
  local text, list = ("x"):rep(MEGABYTE / 2), {}
  for i = 1, 1000 do list[i] = text end
  allows(function() assert(tram.var(list):get()[1000] == text) end)
end)

harness.test("a chain of objects has any length", function()
  local head = tram.var()
  for _ = 1, 20000 do head = tram.var(head) end
  assert(tram.type(head:get()) == "var")
end)

harness.test("transactions nest until Lua's C stack is full, and are then undone", function()
  local depth, deepest = tram.var(0), 0
  local function descend()
    deepest = depth:add(1)
    tram.atomic(descend)
  end
  refuses("stack", function() tram.atomic(descend) end)
  assert(deepest >= 60 and depth:get() == 0, deepest)
end)

harness.test("a huge capacity or count costs nothing", function()
  allows(function()
    assert(tram.queue(math.maxinteger):put(1) and tram.semaphore(math.maxinteger):acquire())
    assert(not tram.barrier(math.maxinteger):wait(0))
  end)
end)

harness.test("a list that claims a huge length is refused", function()
  local list = setmetatable({}, { __len = function() return math.maxinteger end })
  refuses("too many queues", function() tram.select(list) end)
end)

harness.test("a value that is larger than memory is refused", function()
  local var, text = tram.var "before", ("x"):rep(8 * MEGABYTE)
  refuses("not enough memory", function() var:set(text) end)
  refuses("not enough memory", function() var:set { text } end)
  assert(var:get() == "before")
  local queue = tram.queue()
  queue:put(text .. "y")
  refuses("not enough memory", function() queue:take() end)
  assert(#queue:take() == #text + 1)
end)

harness.test("a queue that fills memory keeps what it accepted", function()
  local queue, item, accepted = tram.queue(), ("x"):rep(2000), 0
  refuses("not enough memory", function()
    while queue:put(item) do accepted = accepted + 1 end
  end)
  assert(accepted > 1000 and #queue:drain() == accepted)
end)

harness.test("a transaction that fills memory is undone", function()
  local shared = tram.table()
  refuses("not enough memory", function()
    tram.atomic(function()
      for i = 1, math.huge do shared[i] = i end
    end)
  end)
  assert(tram.count(shared) == 0)
end)

harness.finish()
