--- Turns samples into a row's figures and ratio. A ratio is taken within each round, between runs
--- made moments apart, so that a drift in the machine's speed cancels out.
local metrics = require "driver.metrics"

--- Without a `ratio`, the peer is not installed or a run has `failed`.
---@class bench.Result
---@field failed? boolean
---@field ours? number        the median over the rounds, as are `peer` and `ratio`
---@field peer? number
---@field peer_label? string
---@field ratios? number[]    one for each round
---@field ratio? number
---@field workload? string    if it is the result of one cell
---@field cells? bench.Result[]

local function map(list, f)
  local results = {}
  for i, item in ipairs(list) do
    results[i] = f(item, i)
  end
  return results
end

local function median(values)
  local sorted = map(values, function(value) return value end)
  table.sort(sorted)
  local middle = (#sorted + 1) / 2
  return (sorted[math.floor(middle)] + sorted[math.ceil(middle)]) / 2
end

local function geometric_mean(list, value_of)
  local sum = 0
  for _, item in ipairs(list) do
    sum = sum + math.log(value_of(item))
  end
  return math.exp(sum / #list)
end

--- The best version's figures: nil if there is none, and false if any version failed.
local function best(all_series, metric)
  local winner
  for _, series in ipairs(all_series) do
    if series.problem then return false end
    local values = map(series.samples, metric.of)
    local figure = median(values)
    if not winner or (figure > winner.figure) == (metric.more_is_better or false) then
      winner = { label = series.label, values = values, figure = figure }
    end
  end
  return winner
end

local function compare_cell(row, cell, series_of)
  local metric = metrics[row.metric or "rate"]
  local ours = best(series_of(cell.ours), metric)
  local peer = cell.peer and best(series_of(cell.peer), metric)
  if ours == false or peer == false then return { failed = true } end

  local result = { workload = cell.ours.workload, ours = ours and ours.figure }
  if ours and peer then
    local ours_on_top = (metric.more_is_better or false) == (row.at_most == nil)
    result.peer, result.peer_label = peer.figure, peer.label
    result.ratios = map(ours.values, function(value, round)
      return ours_on_top and value / peer.values[round] or peer.values[round] / value
    end)
  elseif ours and not cell.peer then
    result.ratios = ours.values
  end
  result.ratio = result.ratios and median(result.ratios)
  return result
end

local function worst_of(row, cells)
  local worst = cells[1]
  for _, cell in ipairs(cells) do
    if (cell.ratio < worst.ratio) == (row.at_most == nil) then worst = cell end
  end
  return worst
end

local function mean_of(cells)
  local ratios = map(cells[1].ratios, function(_, round)
    return geometric_mean(cells, function(cell) return cell.ratios[round] end)
  end)
  return {
    ours = geometric_mean(cells, function(cell) return cell.ours end),
    peer = cells[1].peer and geometric_mean(cells, function(cell) return cell.peer end),
    peer_label = cells[1].peer_label,
    ratios = ratios,
    ratio = median(ratios),
    cells = cells,
  }
end

---@param row bench.Row
---@param series_of fun(run: bench.Run): bench.Series[]
---@return bench.Result
return function(row, series_of)
  local cells = map(row.cells, function(cell) return compare_cell(row, cell, series_of) end)
  for _, cell in ipairs(cells) do
    if cell.failed then return cell end
  end
  if #cells == 1 then return cells[1] end
  if not cells[1].ratio then return {} end
  return row.summary == "worst" and worst_of(row, cells) or mean_of(cells)
end
