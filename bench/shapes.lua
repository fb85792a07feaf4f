--- The rows for ordinary transactions in C: those of the shapes of STAMP and of 2PLSF's sets.

---@type bench.Section
local section = { title = "C, sets and applications", seconds = 0.1 }

---@param targets table<string, table<integer, number>>  by Tram's mode and the number of threads
local function add_rows(name, workloads, peer, targets)
  for _, mode in ipairs { "nopriv", "safe" } do
    for _, threads in ipairs { 1, 2, 8 } do
      local cells = {}
      for i, workload in ipairs(workloads) do
        -- One thread counts only beside another that has run a transaction.
        workload = workload .. " threads=" .. threads .. (threads == 1 and " bystanders=1" or "")
        cells[i] = {
          ours = { contender = mode, workload = workload },
          peer = { contender = peer, workload = workload },
        }
      end
      local row, target = ("c/%s/%dt/%s"):format(name, threads, mode), targets[mode][threads]
      if target then
        section[#section + 1] = { name = row .. "/mean", cells = cells, at_least = target }
      end
      if target and mode == "nopriv" then
        section[#section + 1] =
          { name = row .. "/worst", cells = cells, summary = "worst", at_least = 0.8 }
      end
    end
  end
end

local sets = {}
for _, set in ipairs { "treap", "hash", "list", "skip-list" } do
  sets[#sets + 1] = set .. " updates=10"
  sets[#sets + 1] = set .. " updates=100"
end

add_rows("sets", sets, "best-stm", { nopriv = { 1.05, 1.05 }, safe = { 1, 0.8 } })
add_rows("applications", { "bookings", "clusters" }, "tinystm", {
  nopriv = { 1.15, 1.15, [8] = 1.6 },
  safe = { 1.1, 0.85, [8] = 1.2 },
})

return section
