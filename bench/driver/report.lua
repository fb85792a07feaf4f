--- Prints the table.
local metrics = require "driver.metrics"

local report = {}

local LINE = "%-34s %11s  %-15s %11s %8s  %-13s %-7s %s"

--- With fewer rounds than this, a ratio is shown but not judged.
report.ROUNDS_TO_JUDGE = 5

local function print_line(...) print((LINE:format(...):gsub(" +$", ""))) end

local function show_ratio(ratio) return (ratio >= 10 and "%.1f" or "%.2f"):format(ratio) end

local function show_range(ratios)
  local low, high = math.huge, 0
  for _, ratio in ipairs(ratios) do
    low, high = math.min(low, ratio), math.max(high, ratio)
  end
  return show_ratio(low) .. "-" .. show_ratio(high)
end

local function show_target(row)
  return row.at_least and ">= " .. row.at_least or row.at_most and "<= " .. row.at_most or ""
end

--- A workload, shortened to fit the first column.
local function show_cell(workload)
  return (workload:gsub("(%a%a%a)%a*=", "%1="))
end

local function print_result(name, row, result, peer_label, target, note)
  local show = metrics[row.metric or "rate"].show
  print_line(
    name,
    result.ours and show(result.ours) or "",
    row.peer_label or result.peer_label or peer_label,
    result.peer and show(result.peer) or "",
    result.peer and show_ratio(result.ratio) .. "x" or "",
    result.peer and show_range(result.ratios) or "",
    target,
    note
  )
end

---@param row bench.Row
---@param result bench.Result
---@return "FAILED"|"skipped"|"met"|"MISSED"|""
function report.verdict(row, result)
  if result.failed then return "FAILED" end
  if not result.ratio then return "skipped" end
  if not (row.at_least or row.at_most) or #result.ratios < report.ROUNDS_TO_JUDGE then return "" end
  local met = result.ratio >= (row.at_least or 0) and result.ratio <= (row.at_most or math.huge)
  return met and "met" or "MISSED"
end

---@param rounds integer
function report.header(rounds)
  local caveat = rounds < report.ROUNDS_TO_JUDGE and ", too few to judge a target" or ""
  print(("Interleaved rounds: %d%s. Figures and ratios are medians."):format(rounds, caveat))
  print("A ratio is how many times better Tram is or, where the target is <=, how many worse.\n")
  print_line("Workload", "Tram", "Peer", "Peer's", "Ratio", "Range", "Target", "")
end

---@param section bench.Section
function report.section(section) print("\n" .. section.title) end

---@param row bench.Row
---@param result bench.Result
---@param peer_label string  for a peer that has no figure
---@param every_cell? boolean
function report.row(row, result, peer_label, every_cell)
  local verdict = report.verdict(row, result)
  print_result("  " .. row.name, row, result, peer_label, show_target(row), verdict)
  if row.summary == "worst" and result.workload then
    print("    at " .. show_cell(result.workload))
  end
  for _, cell in ipairs(every_cell and result.cells or {}) do
    print_result("    " .. show_cell(cell.workload), row, cell, peer_label, "", "")
  end
end

---@param counts table<string, integer>  rows by verdict
function report.footer(counts)
  local line = "\nTargets: %d met, %d missed. Rows: %d skipped (peer not installed), %d failed."
  print(line:format(counts.met or 0, counts.MISSED or 0, counts.skipped or 0, counts.FAILED or 0))
end

return report
