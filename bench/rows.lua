--- The rows of the benchmark's table, with their targets.

--- One process to measure. `contender` is a key of driver/contenders.lua.
---@class bench.Run
---@field contender string
---@field workload string  its name and its parameters, as they go on the command line
---@field times? number    how many times the section's length it runs for

--- One comparison. A contender that stands for several versions counts as the best of them.
---@class bench.Cell
---@field ours bench.Run
---@field peer? bench.Run  without one, the ratio is our figure itself

---@class bench.Row
---@field name string         segments with slashes between them, by which rows are selected
---@field cells bench.Cell[]
---@field summary? "worst"    of several cells; their geometric mean by default
---@field metric? string      a key of driver/metrics.lua; "rate" by default
---@field peer_label? string  in place of the peer's own name
---@field at_least? number    the least ratio, which says how many times better we are
---@field at_most? number     the greatest ratio, which then says how many times worse we are

--- Rows that are measured together. A run that several of them need is made once in each round.
---@class bench.Section
---@field title string
---@field seconds? number  the length of a run, if not the usual one
---@field one_core? boolean  whether each run is confined to one core
---@field [integer] bench.Row

local calls = require "calls"
local shapes = require "shapes"
local tables = require "tables"

local unpack = rawget(table, "unpack") or rawget(_G, "unpack")

local function run(contender, workload) return { contender = contender, workload = workload } end

--- Cells in which two contenders run each of the workloads.
local function versus(ours, peer, ...)
  local cells = {}
  for i, workload in ipairs { ... } do
    cells[i] = { ours = run(ours, workload), peer = peer and run(peer, workload) }
  end
  return cells
end

local function beside_lanes(name, at_least, workload, metric)
  local cells = versus("tram", "lanes", workload)
  return { name = "lua/" .. name, cells = cells, metric = metric, at_least = at_least }
end

local lanes = {
  title = "Lua, beside the faster LuaLanes (queues: producers x consumers)",
  beside_lanes("queue/1x1/cap128", 40, "queue producers=1 consumers=1 capacity=128"),
  beside_lanes("queue/4x4/cap128", 30, "queue producers=4 consumers=4 capacity=128"),
  beside_lanes("queue/1x8/cap16", 10, "queue producers=1 consumers=8 capacity=16"),
  beside_lanes("queue/tables/cap128", 15, "queue producers=1 consumers=1 capacity=128 item=table"),
  beside_lanes("round-trip", 10, "round_trip", "time"),
  beside_lanes("batches", 3, "batches size=50"),
  beside_lanes("transfer", 80, "transfer lanes=2 accounts=1024"),
  beside_lanes("spawn", 1, "spawn", "time"),
  beside_lanes("queue/1x1/cpu", nil, "queue producers=1 consumers=1 capacity=128", "effort"),
  beside_lanes("queue/4x4/cpu", nil, "queue producers=4 consumers=4 capacity=128", "effort"),
  beside_lanes("queue/1x8/cpu", nil, "queue producers=1 consumers=8 capacity=16", "effort"),
  beside_lanes("round-trip/cpu", nil, "round_trip", "effort"),
}

local wake_up = {
  title = "An item every 250 us: the 99th percentile of its delay, and the processor time for each",
  seconds = 0.4,
}
for _, pair in ipairs {
  { "lua", "tram", "lanes" },
  { "c/builtin", "builtin", "pthreads" },
  { "c/retry", "retry", "pthreads" },
} do
  local name, cells = "wake-up/" .. pair[1], versus(pair[2], pair[3], "wake_up")
  wake_up[#wake_up + 1] = { name = name .. "/p99", cells = cells, metric = "p99" }
  wake_up[#wake_up + 1] = { name = name .. "/cpu", cells = cells, metric = "effort" }
end

local one_core = { title = "Confined to one core", seconds = 0.1, one_core = true }
for i, row in ipairs {
  { "lua/queue/1x1", "tram", "lanes", "queue producers=1 consumers=1 capacity=128" },
  { "lua/queue/1x8", "tram", "lanes", "queue producers=1 consumers=8 capacity=16" },
  { "lua/round-trip", "tram", "lanes", "round_trip" },
  { "lua/transfer", "tram", "lanes", "transfer lanes=2 accounts=1024" },
  { "c/builtin/1x1", "builtin", "pthreads", "buffer producers=1 consumers=1 capacity=16" },
  { "c/builtin/4x4", "builtin", "pthreads", "buffer producers=4 consumers=4 capacity=16" },
  { "c/retry/1x1", "retry", "pthreads", "buffer producers=1 consumers=1 capacity=16" },
  { "c/retry/4x4", "retry", "pthreads", "buffer producers=4 consumers=4 capacity=16" },
  { "c/transfer/8t/libitm", "safe", "libitm", "transfer threads=8" },
  { "c/transfer/8t/mutex", "safe", "mutex", "transfer threads=8" },
} do
  one_core[i] = { name = "one-core/" .. row[1], cells = versus(row[2], row[3], row[4]) }
end

local costs = {
  title = "Lua, costs: two gets and two sets; bodies run per item by 8 atomic consumers",
  {
    name = "lua/atomic",
    cells = versus("tram", "empty", "atomic"),
    metric = "time",
    at_most = 2.5,
  },
  {
    name = "lua/bodies",
    cells = versus("tram", nil, "queue producers=1 consumers=8 capacity=16 take=atomic"),
    metric = "bodies",
    at_most = 2.5,
  },
}

local shared = {
  title = "Lua, costs: a shared table's field; a commit beside 10,000 sleepers on other variables",
  {
    name = "lua/table/read",
    cells = versus("tram", "empty", "table"),
    metric = "time",
    at_most = 4,
  },
  {
    name = "lua/sleepers",
    cells = {
      { ours = run("tram", "sleepers sleepers=10000"), peer = run("tram", "sleepers sleepers=0") },
    },
    metric = "time",
    peer_label = "none",
    at_most = 1.2,
  },
}

local function on_luajit(name, ours, workload, at_least)
  local cells = versus(ours, "tram", workload)
  return {
    name = "luajit/" .. name,
    cells = cells,
    metric = "time",
    peer_label = "on Lua 5.4",
    at_least = at_least,
  }
end

local luajit = {
  title = "LuaJIT, beside Tram on Lua 5.4",
  on_luajit("atomic/ffi", "ffi", "atomic", 2),
  on_luajit("atomic/no-ffi", "no-ffi", "atomic"),
  on_luajit("queue/ffi", "ffi", "queue producers=1 consumers=1 capacity=128"),
  on_luajit("spawn", "ffi", "spawn", 1),
}

--- A row in which Tram runs one workload beside another.
local function against(name, ours, label, baseline, row)
  row.name, row.peer_label = "lua/" .. name, label
  row.cells = { { ours = run("tram", ours), peer = run("tram", baseline) } }
  return row
end

local TINY, SHORT = "pool_map items=50000 steps=16", "pool_map items=10000 steps=600"
local pools = {
  title = "Lua, pools of two workers; crowds of lanes and jobs; a linter on the project's sources",
  seconds = 0.4,
  against("pool/map/tiny", TINY .. " workers=2", "plain loop", TINY,
    { metric = "effort", at_most = 4 }),
  against("pool/map/10us", SHORT .. " workers=2", "plain loop", SHORT,
    { metric = "time", at_least = 1.8 }),
  against("pool/map/upvalue", "pool_upvalue keys=20000", "a copy each",
    "pool_upvalue keys=20000 copies=1", { metric = "effort", at_most = 1.5 }),
  against("pool/submit", "pool_submit flight=48", "a record",
    "queue producers=1 consumers=1 capacity=128 item=table", { metric = "effort", at_most = 2.5 }),
  against("pool/crowd/10x", "started jobs=1 count=100000", "a tenth", "started jobs=1 count=10000",
    { metric = "effort", at_most = 2 }),
  against("spawn/crowd/10x", "started count=2000", "a tenth", "started count=200",
    { metric = "effort", at_most = 2 }),
  against("lint/serial", "lint workers=2", "serial", "lint", { metric = "time", at_least = 1.8 }),
  beside_lanes("lint/lanes", nil, "lint workers=2", "time"),
}

local blocked_tasks = versus("tram", nil, "blocked_tasks tasks=100000")
local task_trip = run("tram", "task_round_trip blocked=0")
local tasks = {
  title = "Lua, tasks: 100,000 blocked, each beyond its coroutine; round trips between two",
  { name = "lua/tasks/memory", cells = blocked_tasks, metric = "memory", at_most = 2 },
  { name = "lua/tasks/idle", cells = blocked_tasks, metric = "cpu", at_most = 1 },
  { name = "lua/tasks/round-trip", cells = { { ours = task_trip } }, metric = "time" },
  {
    name = "lua/tasks/round-trip/crowded",
    cells = { { ours = run("tram", "task_round_trip blocked=100000"), peer = task_trip } },
    metric = "time",
    peer_label = "none blocked",
  },
}

--- Each of Tram's modes meets the peer that gives the same guarantee about privatization. The rows
--- for the mutex have no target: they show what transactions cost where one lock would do.
local function memory(workload, title, parallel_target)
  local section = { title = "C, " .. title }
  for _, threads in ipairs { 1, 2, 8 } do
    local function add(ours, peer, at_least)
      section[#section + 1] = {
        name = ("c/%s/%dt/%s/%s"):format(workload, threads, ours, peer),
        cells = versus(ours, peer, workload .. " threads=" .. threads),
        at_least = at_least,
      }
    end
    add("safe", "libitm", threads == 1 and 1.1 or 2)
    add("itm", "libitm", threads == 1 and 1.1 or threads == 2 and 2 or 4)
    add("nopriv", "tinystm", threads == 1 and 1.1 or parallel_target)
    add("safe", "mutex")
  end
  for _, pair in ipairs { { "safe", "libitm" }, { "itm", "libitm" }, { "nopriv", "tinystm" } } do
    section[#section + 1] = {
      name = ("c/%s/1t+1/%s/%s"):format(workload, pair[1], pair[2]),
      cells = versus(pair[1], pair[2], workload .. " threads=1 bystanders=1"),
    }
  end
  return section
end

local transfer = memory("transfer", "transfers among 65,536 words", 1.4)
local disjoint = memory("disjoint", "transfers, each thread among its own 4,096 words", 3)
local tree = memory("tree", "search in a tree of 4,096 nodes, 20% updating", 1.4)

for _, mode in ipairs { "safe", "nopriv" } do
  disjoint[#disjoint + 1] = {
    name = ("c/disjoint/2t/%s/scaling"):format(mode),
    cells = { { ours = run(mode, "disjoint threads=2"), peer = run(mode, "disjoint threads=1") } },
    peer_label = "one thread",
    at_least = 1.7,
  }
end

local engines = {
  title = "C, each engine beside the default (without RTM, htm is its software path)",
  seconds = 0.1,
}
for _, workload in ipairs { "transfer", "disjoint", "tree" } do
  for _, threads in ipairs { 1, 2, 8 } do
    for _, engine in ipairs { "eager", "norec", "htm" } do
      engines[#engines + 1] = {
        name = ("engines/%s/%dt/%s"):format(workload, threads, engine),
        cells = versus(engine, "lazy", workload .. " threads=" .. threads),
      }
    end
  end
end

-- Its runs are shorter because there are so many.
local buffer = {
  title = "C, bounded buffer: 1, 2, 4, 8 producers x as many consumers x capacities 4, 16, 128",
  seconds = 0.04,
}

local function add_buffer(ours, mean_target, worst_target)
  local cells = {}
  for _, producers in ipairs { 1, 2, 4, 8 } do
    for _, consumers in ipairs { 1, 2, 4, 8 } do
      for _, capacity in ipairs { 4, 16, 128 } do
        local workload = "buffer producers=%d consumers=%d capacity=%d"
        workload = workload:format(producers, consumers, capacity)
        cells[#cells + 1] = { ours = run(ours, workload), peer = run("pthreads", workload) }
      end
    end
  end
  local name = "c/buffer/" .. ours
  buffer[#buffer + 1] = { name = name .. "/mean", cells = cells, at_least = mean_target }
  buffer[#buffer + 1] =
    { name = name .. "/worst", cells = cells, summary = "worst", at_least = worst_target }
  buffer[#buffer + 1] = { name = name .. "/cpu", cells = cells, metric = "effort" }
end

add_buffer("retry", 2, 0.8)
add_buffer("await", 2, 0.8)
add_buffer("waitpred", 2, 0.8)
add_buffer("builtin", 3, 1)
add_buffer("cond-mutex", 1)
add_buffer("cond-tx")
add_buffer("restart")

local files = {
  title = "C, appending to 1, 2 or 4 files: opened each time (files), or kept open (open-files)",
  seconds = 0.1,
}

--- Deferral meets fine locks in every cell. The other rows are means over those cells.
local function add_files(name, workload, file_counts)
  local workloads = {}
  for _, count in ipairs(file_counts) do
    for _, threads in ipairs { 1, 2, 8 } do
      workloads[#workloads + 1] = ("%s files=%d threads=%d"):format(workload, count, threads)
      files[#files + 1] = {
        name = ("c/%s/%df/%dt/defer/fine"):format(name, count, threads),
        cells = versus("defer", "fine", workloads[#workloads]),
        at_least = 0.95,
      }
    end
  end
  for _, ours in ipairs { "defer", "irrevocable" } do
    files[#files + 1] = {
      name = ("c/%s/%s/coarse"):format(name, ours),
      cells = versus(ours, "coarse", unpack(workloads)),
    }
  end
end

add_files("files", "reopen", { 1, 2, 4 })
add_files("open-files", "kept_open", { 4 })

local dedup = { title = "C, the deduplicating compressor, on text of which half is repeats" }
for i, threads in ipairs { 1, 2, 8 } do
  dedup[i] = {
    name = ("c/dedup/%dt"):format(threads),
    cells = versus("dedup-defer", "dedup-locks", "dedup threads=" .. threads),
    metric = "bytes",
    at_least = 0.95,
  }
end

local tenfold = {
  title = "Ten times as long, and on ten times the data where that has a size",
  seconds = 0.04,
}

--- `workload` has a %d for `size`, if there is one. Only if `data_grows` may the memory do so.
local function add_tenfold(name, contender, workload, size, data_grows)
  local larger = run(contender, workload:format(size and 10 * size))
  larger.times = 10
  local cells = { { ours = larger, peer = run(contender, workload:format(size)) } }
  for _, limit in ipairs { { "time", 1.5 }, { "peak", data_grows and 10 or 1.5 } } do
    tenfold[#tenfold + 1] = {
      name = ("10x/%s/%s"):format(name, limit[1]),
      cells = cells,
      metric = limit[1],
      peer_label = "usual size",
      at_most = limit[2],
    }
  end
end

add_tenfold("queue/1x1", "tram", "queue producers=1 consumers=1 capacity=%d", 128)
add_tenfold("queue/4x4", "tram", "queue producers=4 consumers=4 capacity=%d", 128)
add_tenfold("queue/1x8", "tram", "queue producers=1 consumers=8 capacity=%d", 16)
add_tenfold("queue/tables", "tram", "queue producers=1 consumers=1 capacity=%d item=table", 128)
add_tenfold("backlog", "tram", "backlog items=%d", 1000000, true)
add_tenfold("round-trip", "tram", "round_trip")
add_tenfold("transfer", "tram", "transfer lanes=2 accounts=%d", 1024, true)
add_tenfold("spawn", "tram", "spawn")
add_tenfold("map/class", "tram", "pool_class count=%d", 2000, true)
add_tenfold("atomic", "tram", "atomic")
add_tenfold("table/read", "tram", "table keys=%d", 1024, true)
add_tenfold("table/churn", "tram", "table access=churn keys=%d", 1024, true)
add_tenfold("c/tree", "safe", "tree threads=2")
add_tenfold("c/buffer", "builtin", "buffer producers=4 consumers=4 capacity=%d", 128)
for _, row in ipairs(require "waits") do add_tenfold(row[1], "tram", row[2], row[3], true) end

local ordered = {
  title = "C, ordered loops on two threads: 10 us of work in a chunk, or the loop's own grain",
  seconds = 0.08,
}

--- The methods are numbered as in c/ordered/main.c.
local function add_ordered(shape, name, arguments, at_least)
  local ours = run("ordered", shape .. " " .. arguments)
  ordered[#ordered + 1] = {
    name = ("c/ordered/%s/%s"):format(shape, name),
    cells = { { ours = ours, peer = run("plain-loop", shape .. " method=1") } },
    at_least = at_least,
  }
end

for _, shape in ipairs { "apart", "ahead", "behind", "both" } do
  for i, method in ipairs { "default", "lazy", "eager", "htm", "oancea" } do
    add_ordered(shape, method, ("method=%d chunk_ns=10000"):format(i + 1), i == 1 and 1.6 or nil)
  end
end
add_ordered("apart", "own-grain", "method=2", 1.6)
add_ordered("chain", "default", "method=2")
add_ordered("chain", "lazy", "method=3")

local hosts = {
  title = "nginx, with one connection: each request waits for a trivial job of a pool",
  seconds = 1,
  { name = "nginx/job", cells = versus("nginx-park", "nginx-block", "job"), metric = "time",
    at_least = 0.7 },
}

---@type bench.Section[]
return {
  lanes, costs, calls.plain, shared, tables.plain, tasks, pools, luajit, calls.luajit,
  tables.luajit, transfer, disjoint, tree, shapes, buffer, files, dedup, ordered, engines,
  wake_up, one_core, tenfold, hosts, require "stores",
}
