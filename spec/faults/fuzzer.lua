--- Makes every call with random arguments. One may succeed or raise, but it may not crash, stumble
--- inside Tram's Lua code, or raise and leave something locked or changed.
local faults = require "faults"
local harness = require "spec.faults.harness"
local tram = require "tram"
local world = require "spec.faults.world"

local fuzzer = {}

local function hostile() error("a metamethod ran", 0) end

local finalized = tram.queue()
getmetatable(finalized).__gc(finalized)

local STRANGERS = table.pack(nil, nil, true, false, 0, -1, 1, 2, 0.0001, 0 / 0, -math.huge,
  math.mininteger, math.maxinteger, "", "==", "1", ("x"):rep(5000), {}, { 1, nil, 3 }, { name = 1 },
  { order = {} }, { [{}] = 1 }, io.stdout, faults.pointer(8), coroutine.create(print), finalized,
  tram.cancelled, function() end, function(...) return ... end, function() error {} end,
  setmetatable({}, { __index = hostile, __len = hostile, __call = hostile, __eq = hostile }))

--- A new world, which borrows the lane, task and pool of `rest`.
local function new_samples(rest)
  local w, samples = world.new(), {}
  for key, sample in harness.sorted(rest) do samples[#samples + 1] = w[key] or sample end
  return w, samples
end

local function draw_arguments(random, samples, self)
  local arguments, kin = { n = random(5) - 1 }, {}
  for i = 1, arguments.n do
    local from = random(3) == 1 and samples or STRANGERS
    arguments[i] = from[random(from.n or #from)]
  end
  for _, sample in ipairs(samples) do
    if self and tram.type(sample) == tram.type(self) then kin[#kin + 1] = sample end
  end
  if kin[1] and random(4) > 1 then arguments[1] = kin[random(#kin)] end
  return arguments
end

local function describe(name, arguments)
  local shown = {}
  for i = 1, arguments.n do
    shown[i] = (tram.type(arguments[i]) or tostring(arguments[i])):sub(1, 20)
  end
  return ("%s(%s)"):format(name, table.concat(shown, ", "))
end

-- These would succeed, in finalizing a handle that is needed, in changing one of STRANGERS, or in
-- starting threads without end.
local function is_out_of_bounds(name, arguments)
  if name:find ":__gc$" then return tram.type(arguments[1]) end
  if name == "tram.rawset" then return type(arguments[1]) == "table" end
  if name == "tram.shared" then return type(arguments[2]) == "function" end
  return name == "tram.pool" and arguments[1] == math.maxinteger
end

---@param place fun(f: function, ...): boolean, any  as pcall; it must end a call that blocks
---@param rest table  from world.with_everything
---@return integer calls
function fuzzer.run(place, rest)
  local random, made, raised = harness.random(harness.seed), 0, 0
  local w, samples = new_samples(rest)
  local untouched = world.state(w)
  for name, found in harness.sorted(world.calls(rest)) do
    for _ = 1, harness.is_long and 120 or 8 do
      local arguments = draw_arguments(random, samples, found.self)
      local what = describe(name, arguments)
      if os.getenv "VERBOSE" then io.stderr:write(what, "\n") end
      if not is_out_of_bounds(name, arguments) then
        made = made + 1
        local ok, problem = place(found.call, table.unpack(arguments, 1, arguments.n))
        if ok then
          pcall(w.lock.release, w.lock)
          w, samples = new_samples(rest)
        else
          raised = raised + 1
          local text = tostring(problem)
          assert(problem ~= nil and not text:find "^tram:%d+: attempt", what .. ": " .. text)
          harness.equal(faults.on_new_thread(world.state, w), untouched, what .. ": " .. text)
        end
      end
    end
  end
  assert(raised > 0 and raised < made, "the calls should both fail and succeed")
  return made
end

return fuzzer
