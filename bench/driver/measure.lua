--- Makes the runs that a section needs, interleaved, each in a process of its own.
local shell = require "driver.shell"

--- What one program did on one workload.
---@class bench.Series
---@field label string
---@field command string
---@field seconds number
---@field samples bench.Sample[]  one for each round, unless there is a problem
---@field problem? string

local USUAL_SECONDS = 0.2
local GRACE_SECONDS = 10

local function parse(output)
  local sample = {}
  for key, value in output:gmatch("([%w_]+)=(%S+)") do
    sample[key] = tonumber(value)
  end
  if (sample.ops or 0) > 0 and (sample.seconds or 0) > 0 then return sample end
  return nil, "no measurement in its output\n" .. output
end

local function take_sample(series, verbose)
  local output, problem = shell.run(series.command, 2 * series.seconds + GRACE_SECONDS)
  if output then
    if verbose then io.stderr:write(series.command, "  # ", output, "\n") end
    series.samples[#series.samples + 1], problem = parse(output)
  end
  if problem then
    series.problem = problem
    io.stderr:write("failed: ", series.command, ": ", problem, "\n")
  end
end

--- Every series that the rows need, once, with those of one workload next to each other.
local function schedule(rows, series_of)
  local groups, group_of, seen = {}, {}, {}
  local function add(run)
    if not group_of[run.workload] then
      group_of[run.workload] = {}
      groups[#groups + 1] = group_of[run.workload]
    end
    for _, series in ipairs(series_of(run)) do
      if not seen[series] then table.insert(group_of[run.workload], series) end
      seen[series] = true
    end
  end
  for _, row in ipairs(rows) do
    for _, cell in ipairs(row.cells) do
      add(cell.ours)
      if cell.peer then add(cell.peer) end
    end
  end
  return groups
end

---@param section bench.Section
---@param programs_of fun(contender: string): bench.Program[]
---@param options bench.Options
---@return fun(run: bench.Run): bench.Series[]  one for each installed version of the contender
return function(section, programs_of, options)
  local seconds = options.duration or section.seconds or USUAL_SECONDS
  local by_command = {}
  local function series_of(run)
    local list = {}
    for i, program in ipairs((programs_of(run.contender))) do
      local command = program.command(run.workload .. " seconds=" .. seconds * (run.times or 1))
      if section.one_core then command = shell.on_one_core(command) end
      list[i] = by_command[command] or { label = program.label, command = command, samples = {} }
      list[i].seconds = seconds * (run.times or 1)
      by_command[command] = list[i]
    end
    return list
  end

  local groups = schedule(section, series_of)
  for round = 1, options.rounds do
    for _, group in ipairs(groups) do
      -- The order rotates, so that no contender always runs first.
      for i = 1, #group do
        local series = group[(i + round - 2) % #group + 1]
        if not series.problem then take_sample(series, options.verbose) end
      end
    end
  end
  return series_of
end
