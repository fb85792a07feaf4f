--- run.lua quick|long DIRECTORY: runs the checks that history.mk has built there, each in a process
--- of its own, and ends with the line "N passed, N failed".
local bugs = require "spec.history.bugs"
local support = require "spec.lua.support"

local SIZES = { quick = { rounds = 60, seeds = 2 }, long = { rounds = 1200, seeds = 40 } }
local size, directory = assert(SIZES[arg[1]]), arg[2]

--- A hunt for a planted bug ends at its first sight; these bound one that is never seen.
local HUNT = { rounds = 20000, seeds = 2000 }
local PATIENCE = 120

local function setting(name, default)
  local value = os.getenv(name)
  return value ~= "" and value or default
end

local seed = setting("SEED", arg[1] == "quick" and "1" or tostring(os.time()))
if not seed:match "^%d+$" then error("SEED must be a whole number, not " .. seed, 0) end

local passed, failed = 0, 0

local function report(ok, name, output)
  if ok then passed = passed + 1 else failed = failed + 1 end
  print(("%s %s: %s"):format(ok and "ok  " or "FAIL", name, (output:gsub("\n+$", ""))))
  io.stdout:flush()
end

local function shell(environment, command)
  local status, stdout, stderr = support.shell(("exec env %s %s"):format(environment, command),
                                               PATIENCE)
  return status, stdout .. stderr .. (status > 2 and "exit status " .. status or "")
end

local function check(name, environment, command)
  local status, output = shell(environment, command)
  report(status == 0, ("%s, %s, from SEED=%s"):format(name, environment, seed), output)
end

local function history_command(build, rounds, fault)
  return ("%s %s %d %s"):format(support.quote(build .. "/history"), seed, rounds,
                                fault and support.quote(fault) or "")
end

local function compare_command(build, seeds, trial)
  local cpath = build and ("-e " .. support.quote(("package.cpath = %q"):format(build .. "/?.so")))
  return ("%s %s spec/history/compare.lua %s %d %s"):format(
    support.lua_command(), cpath or "", seed, seeds, trial and support.quote(trial) or "")
end

local environments = {}
for engine in setting("ENGINES", "lazy eager norec htm chaos"):gmatch "%S+" do
  environments[#environments + 1] = engine == "chaos" and "TRAM_ENGINE=lazy TRAM_CHAOS=1"
    or "TRAM_ENGINE=" .. engine
end

local parts, planted = {}, directory .. "/planted"

function parts.histories()
  for _, environment in ipairs(environments) do
    check("histories", environment, history_command(directory, size.rounds))
  end
end

function parts.models()
  for _, environment in ipairs(environments) do
    check("models", environment, compare_command(nil, size.seeds))
  end
end

function parts.bugs()
  -- What follows proves nothing unless the copy is right while no bug is live.
  check("histories", "PLANTED=0", history_command(planted, SIZES.quick.rounds))
  check("models", "PLANTED=0", compare_command(planted, 1))
  for _, bug in ipairs(bugs) do
    local hunt = bug.fault:find "^never" and SIZES.quick or HUNT
    local status, output = shell(
      ("PLANTED=%d TRAM_ENGINE=%s TRAM_CHAOS=0"):format(bug.number, bug.engine or "lazy"),
      bug.trial and compare_command(planted, hunt.seeds, bug.trial)
        or history_command(planted, hunt.rounds, bug.fault))
    local found = status == 1 and output:sub(1, #bug.fault) == bug.fault
    report(found, "planted: " .. bug.name,
           found and bug.fault .. (output:match " with SEED=%d+" or "")
             or "it was not found: " .. output)
  end
end

for part in setting("PARTS", "histories models bugs"):gmatch "[^%s,]+" do
  assert(parts[part], "PARTS may list histories, models and bugs")()
end
print(("%d passed, %d failed"):format(passed, failed))
os.exit(failed == 0 and passed > 0 and 0 or 1)
