--- The sections of rows.lua for everyday calls: beside plain Lua, and on LuaJIT beside Lua 5.4.

local function run(contender, workload) return { contender = contender, workload = workload } end
local function call(name, contender) return run(contender or "tram", "calls call=" .. name) end

local function costs(name, ours, label, peer, at_most)
  local cells = { { ours = ours, peer = peer } }
  return { name = name, cells = cells, metric = "time", peer_label = label, at_most = at_most }
end

local task_trip = "task_round_trip blocked=0"

---@type bench.Section
local plain = {
  title = "Lua, costs: a record put and taken; a deferred call; a round trip between two tasks",
  costs("lua/record", call "record", "built twice", call "build_twice", 2),
  costs("lua/record/object", call "object", "a record", call "record", 1.5),
  costs("lua/defer", call "defer", "without it", call "atomic", 3),
  costs("lua/tasks/switch", run("tram", task_trip), "coroutines", call "two_coroutines", 6),
  {
    name = "lua/tasks/switch/cqueues",
    cells = { { ours = run("tram", task_trip), peer = run("cqueues", "cqueues_round_trip") } },
    metric = "time",
    at_least = 1,
  },
}

---@type bench.Section
local luajit = { title = "LuaJIT, each call beside the same on Lua 5.4", seconds = 0.1 }
for i, name in ipairs {
  "queue_string", "var_string", "record", "var_record", "object", "atomic", "defer",
  "blocked_branch", "failing_body",
} do
  local row = "luajit/" .. name:gsub("_", "-")
  luajit[i] = costs(row, call(name, "ffi"), "on Lua 5.4", call(name), 1)
end
luajit[#luajit + 1] =
  costs("luajit/tasks", run("ffi", task_trip), "on Lua 5.4", run("tram", task_trip), 1)

return { plain = plain, luajit = luajit }
