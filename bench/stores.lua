--- The rows for stores in Redis, each beside the commands that one would otherwise send.

local function row(name, workload, at_least)
  local function run(contender)
    return { contender = contender, workload = "redis " .. workload }
  end
  return { name = "redis/" .. name, cells = { { ours = run "store", peer = run "hiredis" } },
           at_least = at_least }
end

---@type bench.Section
return {
  title = "Stores in Redis, beside RPUSH and BLPOP, or WATCH, MULTI and EXEC (p: processes)",
  seconds = 0.3,
  row("queue/1p", "shape=queue processes=1", 0.5),
  row("queue/1x1", "shape=pipe processes=2", 0.5),
  row("transfer/1p", "shape=transfer processes=1 accounts=2", 1),
  row("transfer/8p", "shape=transfer processes=8 accounts=2", 1),
  row("transfer/1p/wide", "shape=transfer processes=1 accounts=256"),
  row("transfer/8p/wide", "shape=transfer processes=8 accounts=256"),
}
