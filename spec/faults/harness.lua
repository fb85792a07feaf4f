--- Runs tests and reports them in TAP. It is not busted, since each refusal of memory makes Lua
--- collect the whole heap, which must therefore be small.
local faults = require "faults"
local tram = require "tram"

local harness = {
  is_long = os.getenv "FAULTS_FORM" == "long",
  seed = tonumber(os.getenv "SEED") or 1,
}

local number, tallies = 0, {}

--- Waits for what a test left running, and counts the objects that outlive it.
local function count_objects()
  tram.collect()
  faults.await_threads()
  tram.collect()
  return tram.stats().objects
end

---@param name string
---@param test fun(): integer?  returns how many objects it leaves behind on purpose
function harness.test(name, test)
  if not name:find(os.getenv "ONLY" or "") then return end
  number = number + 1
  io.stdout:write("# ", name, "\n"):flush()
  local before = count_objects()
  local ok, problem = xpcall(function()
    local kept = test() or 0
    local leaked = count_objects() - before - kept
    assert(leaked == 0, leaked .. " objects leaked")
  end, debug.traceback)
  print((ok and "ok %d - %s" or "not ok %d - %s"):format(number, name))
  if not ok then print(("  SEED=%d: %s"):format(harness.seed, tostring(problem))) end
end

---@param what string  something to count, for the last lines of the output
---@param count integer
function harness.tally(what, count) tallies[what] = (tallies[what] or 0) + count end

function harness.finish()
  for what, count in pairs(tallies) do print(("# total: %d %s"):format(count, what)) end
  print("1.." .. number)
end

---@return fun(n: integer): integer  a number from 1 to n, the same for a seed in every Lua
function harness.random(seed)
  local state = (seed % 2147483646 * 48271 + 11) % 2147483646 + 1
  return function(n)
    state = state * 48271 % 2147483647
    return state % n + 1
  end
end

--- `pairs`, in the order of the keys.
function harness.sorted(map)
  local keys, place = {}, 0
  for key in pairs(map) do keys[#keys + 1] = key end
  table.sort(keys)
  return function()
    place = place + 1
    return keys[place], map[keys[place] or keys]
  end
end

function harness.equal(got, wanted, what)
  if got == wanted then return end
  error(("%s: expected\n    %s\n  but got\n    %s"):format(what, wanted, got), 2)
end

function harness.mentions(problem, pattern, what)
  if tostring(problem):find(pattern) then return end
  error(("%s: expected '%s' in: %s"):format(what, pattern, tostring(problem)), 2)
end

return harness
