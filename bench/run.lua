--- The benchmark's driver: measures the rows of rows.lua and prints their table. It fails if a run
--- does; a missed target is only reported. `make bench` builds the programs and then calls it.
local here = arg[0]:match("^(.*)/") or "."
package.path = here .. "/?.lua;" .. package.path

local chart = require "driver.chart"
local compare = require "driver.compare"
local contenders = require "driver.contenders"
local measure = require "driver.measure"
local report = require "driver.report"

local USAGE = [[
usage: run.lua [option ...] [NAME ...]
  NAME          only the rows whose names hold these whole segments: queue, c/tree/2t, libitm
  --build=DIR   where make put its products (build)
  --lua=COMMAND the interpreter for the Lua workloads (lua5.4)
  --luajit=COMMAND  the same for the rows about LuaJIT (luajit)
  --rounds=N    how many times each run is made (5)
  --duration=S  the seconds that each run takes
  --chart=FILE  draw the rows that have a least ratio there, as SVG
  --quick       one very short round, to see that everything works
  --cells       print every cell of a grid
  --verbose     print each command and its output
]]

local function refuse(message)
  io.stderr:write("run.lua: ", message, "\n", USAGE)
  os.exit(2)
end

---@class bench.Options
---@field here string
---@field names string[]
---@field build string
---@field lua string
---@field luajit string
---@field rounds integer
---@field duration? number
---@field chart? string
---@field quick? boolean
---@field cells? boolean
---@field verbose? boolean

local function positive(text)
  local number = tonumber(text)
  return number and number > 0 and number
end

local function is_empty(text) return text == "" end

--- Each gives an option's value, or a false one if its text will not do.
local PARSERS = {
  build = tostring,
  lua = tostring,
  luajit = tostring,
  rounds = function(text) return text:match("^%d+$") and positive(text) end,
  duration = positive,
  chart = tostring,
  quick = is_empty,
  cells = is_empty,
  verbose = is_empty,
}

---@return bench.Options
local function parse_options()
  local options = { here = here, names = {}, build = "build", lua = "lua5.4", luajit = "luajit" }
  for _, argument in ipairs(arg) do
    local key, text = argument:match("^%-%-(%a*)=?(.*)$")
    if key then
      options[key] = PARSERS[key] and PARSERS[key](text) or refuse("bad option " .. argument)
    else
      options.names[#options.names + 1] = argument
    end
  end
  options.rounds = options.rounds or options.quick and 1 or report.ROUNDS_TO_JUDGE
  options.duration = options.duration or options.quick and 0.01 or nil
  return options
end

--- The sections, cut down to the rows that any of the names select.
local function select_sections(names)
  local sections, used = {}, {}
  for _, section in ipairs(require "rows") do
    local selected =
      { title = section.title, seconds = section.seconds, one_core = section.one_core }
    for _, row in ipairs(section) do
      local wanted = #names == 0
      for _, name in ipairs(names) do
        if ("/" .. row.name .. "/"):find("/" .. name .. "/", 1, true) then
          wanted, used[name] = true, true
        end
      end
      if wanted then selected[#selected + 1] = row end
    end
    if #selected > 0 then sections[#sections + 1] = selected end
  end
  for _, name in ipairs(names) do
    if not used[name] then refuse("no row is named " .. name) end
  end
  return sections
end

local options = parse_options()
local sections = select_sections(options.names)
local programs_of = contenders(options)
local counts, bars = {}, {}

io.stdout:setvbuf("line")
report.header(options.rounds)
for _, section in ipairs(sections) do
  report.section(section)
  local series_of = measure(section, programs_of, options)
  for _, row in ipairs(section) do
    local result, peer = compare(row, series_of), row.cells[1].peer
    report.row(row, result, peer and select(2, programs_of(peer.contender)) or "", options.cells)
    local verdict = report.verdict(row, result)
    counts[verdict] = (counts[verdict] or 0) + 1
    if row.at_least and result.peer then bars[#bars + 1] = { row = row, result = result } end
  end
end
report.footer(counts)
if options.chart then chart(options.chart, bars) end
os.exit(counts.FAILED and 1 or 0)
