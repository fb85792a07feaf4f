-- Helpers for the specs. Lanes load this module too, so it does not use busted.
--
-- busted gives each spec an environment of its own, which a function that names a global would drag
-- along to its lane. So specs copy the globals that their lanes need into locals.
local tram = require "tram"

local support = {}

-- Seconds after which a wait counts as a hang. A spec that passes never waits this long.
support.PATIENCE = 30

-- A timeout that is meant to expire.
support.BRIEF = 0.02

-- More lanes than a small machine has cores.
support.CROWD = 8

support.LUAJIT = rawget(_G, "jit") ~= nil

-- The specs run for Windows only under Wine, where this module lends them the shell outside.
support.WINDOWS = package.config:sub(1, 1) == "\\"
support.IS_32_BIT = (os.getenv "TEST_CC" or ""):find "^i686" ~= nil
local wine = support.WINDOWS and require "wine"

-- On a busy machine, Wine takes over 10 ms to start a thread.
if wine then support.PATIENCE = 120 end

-- Windows's own makes no file, and names a place that may not be writable.
if wine then os.tmpname = wine.tmpname end -- luacheck: ignore 122

local chaos = os.getenv "TRAM_CHAOS" or ""
support.CHAOS = chaos ~= "" and chaos ~= "0"

-- How often the body of a finished transaction has run, if it needed this many attempts.
function support.runs_for(attempts)
  return attempts + (support.CHAOS and 1 or 0)
end

support.unpack = rawget(table, "unpack") or rawget(_G, "unpack")

function support.pack(...)
  return { n = select("#", ...), ... }
end

-- Child processes ---------------------------------------------------------------------------------

-- `text` as one word for the shell.
function support.quote(text)
  return "'" .. text:gsub("'", [['\'']]) .. "'"
end

function support.read_file(path)
  local file = assert(io.open(path, "rb"))
  local text = file:read("*a")
  file:close()
  return text
end

function support.write_file(path, text)
  local file = assert(io.open(path, "wb"))
  assert(file:write(text))
  assert(file:close())
end

local function consume_file(path)
  local text = support.read_file(path)
  os.remove(path)
  if not wine then return text end
  -- Wine itself may complain of a thread that is ending as the process exits.
  return (text:gsub("\r\n", "\n"):gsub("wine client error:[^\n]*\n?", ""))
end

-- The text of this process's file in Linux's /proc, or nil. Wine's /proc/self is its server's.
function support.proc(name)
  local path = wine and os.tmpname() or "/proc/self/" .. name
  if wine then wine.sh(("cat /proc/$PPID/%s >%s"):format(name, path)) end
  local found, text = pcall(wine and consume_file or support.read_file, path)
  return found and text ~= "" and text or nil
end

-- Runs a shell command and returns its status, stdout and stderr. The status is 124 if it did not
-- end within `seconds`, and above 128 if a signal ended it.
function support.shell(command, seconds)
  local out, err = os.tmpname(), os.tmpname()
  command = ("timeout -k 5 %d sh -c %s >%s 2>%s </dev/null"):format(
    seconds or support.PATIENCE, support.quote(command), out, err)
  if wine then return wine.sh(command), consume_file(out), consume_file(err) end
  local shell = assert(io.popen(command .. "; echo $?"))
  local status = tonumber(shell:read("*a"))
  shell:close()
  return status, consume_file(out), consume_file(err)
end

-- The start of a command line for the interpreter that runs the specs, with the same search paths.
function support.lua_command()
  local first = 0
  while arg[first - 1] do first = first - 1 end
  local paths = ("package.path, package.cpath = %q, %q"):format(package.path, package.cpath)
  return support.quote(wine and os.getenv "LUA" or arg[first]) .. " -e " .. support.quote(paths)
end

-- Runs a Lua file in a child process, with arguments. Returns as support.shell does.
function support.run_file(path, ...)
  local words = { "exec", support.lua_command(), support.quote(path) }
  for _, argument in ipairs { ... } do words[#words + 1] = support.quote(tostring(argument)) end
  return support.shell(table.concat(words, " "))
end

-- Runs Lua source in a child process, with arguments. Returns as support.shell does.
function support.run_script(source, ...)
  local path = os.tmpname()
  support.write_file(path, source)
  local status, stdout, stderr = support.run_file(path, ...)
  os.remove(path)
  return status, stdout, stderr
end

-- Waiting without Tram ----------------------------------------------------------------------------

-- Calls `condition` until it is true. It is not a sleep in tram.stats, and can pause a body.
function support.spin_until(condition, what)
  local deadline = tram.now() + support.PATIENCE
  while not condition() do
    if tram.now() > deadline then error("gave up waiting for " .. what, 2) end
  end
end

-- Calls `action(...)`, waits until `count` more transactions have gone to sleep, and returns the
-- action's result. A timed wait is a sleep too, so the action must not block.
function support.until_asleep(count, action, ...)
  local target = tram.stats().sleeps + count
  local result = action(...)
  support.spin_until(function() return tram.stats().sleeps >= target end, count .. " to sleep")
  return result
end

-- A flag is a one-way signal between lanes that no transaction sees or undoes.
function support.flag()
  return os.tmpname()
end

function support.raise(flag)
  os.remove(flag)
end

function support.is_raised(flag)
  if wine then return not wine.exists(flag) end -- a file that is open cannot be removed
  local file = io.open(flag)
  if file then file:close() end
  return not file
end

function support.await(flag)
  support.spin_until(function() return support.is_raised(flag) end, "a flag")
end

-- Lanes -------------------------------------------------------------------------------------------

local function results_of(ok, ...)
  if ok then return ... end
  local problem, traceback = ...
  error(("the lane did not finish: %s\n%s"):format(tostring(problem), traceback or ""), 0)
end

-- The lane's results. Raises if it fails or hangs.
function support.finish(lane)
  return results_of(lane:join(support.PATIENCE))
end

-- Starts `f(...)` in a lane, and returns the lane once it sleeps.
function support.sleeper(f, ...)
  local sleeps = tram.stats().sleeps
  local lane = tram.spawn(f, ...)
  support.spin_until(function()
    local failed = lane:status() == "failed"
    if tram.stats().sleeps > sleeps then return true end
    if failed then support.finish(lane) end
  end, "the lane to sleep")
  return lane
end

-- A sleeper in `tram.atomic(body)`. Its results are how many attempts it needed, and the body's.
function support.counting_sleeper(body)
  return support.sleeper(function()
    local attempts = 0
    local results = support.pack(tram.atomic(function()
      attempts = attempts + 1
      return body()
    end))
    return attempts - support.runs_for(0), support.unpack(results, 1, results.n)
  end)
end

-- Starts `f(i, ...)` in lanes 1 to `count`, and returns the list of them.
function support.spawn_each(count, f, ...)
  local lanes = {}
  for i = 1, count do lanes[i] = tram.spawn(f, i, ...) end
  return lanes
end

-- The list of each lane's first result.
function support.finish_each(lanes)
  local results = {}
  for i, lane in ipairs(lanes) do results[i] = support.finish(lane) end
  return results
end

-- Returns a function whose first call has another lane run `f()` to its end; later calls do
-- nothing. Called in a body, it puts another thread's commit at exactly that point of the attempt.
function support.interference(f)
  local start, done = support.flag(), support.flag()
  tram.spawn(function()
    support.await(start)
    f()
    support.raise(done)
  end)
  return function()
    support.raise(start)
    support.await(done)
  end
end

-- Transactions ------------------------------------------------------------------------------------

-- Blocks until `var` holds something other than nil or false, and returns that.
function support.when_set(var)
  return tram.atomic(function() return var:get() or tram.retry() end)
end

-- A queue that holds the items of `list`.
function support.queue_of(list, capacity)
  local queue = tram.queue(capacity)
  for _, item in ipairs(list) do assert(queue:put(item, 0)) end
  return queue
end

-- Has another lane commit `body()` with a deferred call on `objects` that does not end. Returns the
-- function that ends it.
function support.lock_objects(objects, body)
  local done = tram.var()
  local lane = support.sleeper(tram.atomic, function()
    if body then body() end
    tram.atomic_defer(function() support.when_set(done) end, support.unpack(objects))
  end)
  return function()
    done:set(true)
    support.finish(lane)
  end
end

-- Whether another lane finds that no deferred call has `object` locked.
function support.is_unlocked(object)
  return support.finish(tram.spawn(tram.within, 0, tram.atomic_defer, tram.now, object)) == true
end

-- Whether another lane can acquire `lock` at once.
function support.is_free(lock)
  return support.finish(tram.spawn(function() return lock:acquire(0) end)) == true
end

-- Observing ---------------------------------------------------------------------------------------

-- By how much `action()` raises each of tram.stats' counters.
function support.stats_of(action)
  local before = tram.stats()
  action()
  local change = tram.stats()
  for name, count in pairs(before) do
    if type(count) == "number" then change[name] = change[name] - count end
  end
  return change
end

-- How many sleepers `action()` wakes. The pause lets one that was wrongly woken show itself.
function support.wakeups_of(action)
  return support.stats_of(function()
    action()
    tram.sleep(support.BRIEF / 4)
  end).wakeups
end

-- How many objects each call of `action` leaves behind in a lane that has ended. Rounding hides the
-- few that other threads have yet to free.
function support.leaks_of(action)
  local CALLS = 300
  local function run(calls)
    collectgarbage()
    support.finish(tram.spawn(function()
      for _ = 1, calls do action() end
    end))
  end
  run(1)
  return math.max(0, math.floor(support.stats_of(function() run(CALLS) end).objects / CALLS + 0.5))
end

-- The paths of the README and of every page of the manual.
function support.pages()
  local status, listing, problem = support.shell "ls README.md docs/*.md"
  assert(status == 0, problem)
  local pages = {}
  for page in listing:gmatch "[^\n]+" do pages[#pages + 1] = page end
  return pages
end

-- A pack of the results of `f(...)`. Raises if they came sooner than `seconds`.
function support.after(seconds, f, ...)
  local start = tram.now()
  local results = support.pack(f(...))
  local taken = tram.now() - start
  if taken < seconds - 1e-6 then error(("took %g s, not %g"):format(taken, seconds), 2) end
  return results
end

-- The error that `f(...)` raises. Raises if there is none.
function support.error_of(f, ...)
  local ok, problem = pcall(f, ...)
  if ok then error("the call did not fail", 2) end
  return problem
end

-- What `error(value, 0)` raises: Lua 5.5 makes a string of nil.
function support.as_raised(value)
  return (select(2, pcall(error, value, 0)))
end

-- Returns an object whose finalizer is `f`.
function support.on_collect(f)
  local newproxy = rawget(_G, "newproxy")
  if not newproxy then return setmetatable({}, { __gc = f }) end
  local proxy = newproxy(true)
  getmetatable(proxy).__gc = f
  return proxy
end

return support
