--- Draws the rows that have a least ratio as an SVG chart: a bar for each ratio on a logarithmic
--- scale, a line for its range over the rounds, and a mark at its target.
local WIDTH, LEFT, RIGHT, TOP, STEP = 760, 230, 150, 48, 17
local LOWEST, HIGHEST = 0.5, 500
local GRID = { 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500 }
local unpack = rawget(table, "unpack") or rawget(_G, "unpack")

local function x_of(ratio)
  local bounded = math.max(LOWEST, math.min(HIGHEST, ratio))
  return LEFT + (WIDTH - LEFT - RIGHT) * math.log(bounded / LOWEST) / math.log(HIGHEST / LOWEST)
end

---@class bench.Bar
---@field row bench.Row
---@field result bench.Result

---@param path string
---@param bars bench.Bar[]
return function(path, bars)
  local lines, height = {}, TOP + STEP * #bars + 8
  local function add(format, ...) lines[#lines + 1] = format:format(...) end
  local function text(x, y, anchor, words)
    add('<text x="%.0f" y="%d" text-anchor="%s">%s</text>', x, y, anchor, words)
  end
  local function line(x1, y1, x2, y2, colour, width)
    local format = '<path d="M%.1f %dL%.1f %d" stroke="%s" stroke-width="%d"/>'
    add(format, x1, y1, x2, y2, colour, width)
  end

  add('<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d"', WIDTH, height)
  add(' font-family="sans-serif" font-size="11">')
  add('<rect width="100%%" height="100%%" fill="white"/>')
  text(WIDTH / 2, 16, "middle", "Times as fast as the peer. Black: the range. Red: the target.")
  for _, ratio in ipairs(GRID) do
    line(x_of(ratio), TOP - 6, x_of(ratio), height - 8, ratio == 1 and "#777" or "#ddd", 1)
    text(x_of(ratio), TOP - 10, "middle", ratio)
  end
  for i, bar in ipairs(bars) do
    local row, result, y = bar.row, bar.result, TOP + STEP * i - 9
    local low, high = math.min(unpack(result.ratios)), math.max(unpack(result.ratios))
    local peer = row.peer_label or result.peer_label
    text(LEFT - 8, y + 4, "end", row.name)
    line(x_of(1), y, x_of(result.ratio), y, result.ratio >= row.at_least and "#7ab" or "#eb6", 11)
    line(x_of(low), y, x_of(high), y, "black", 1)
    line(x_of(row.at_least), y - 7, x_of(row.at_least), y + 7, "#c00", 2)
    text(WIDTH - RIGHT + 8, y + 4, "start", ("%.3g&#215; %s"):format(result.ratio, peer))
  end
  add("</svg>\n")

  local file = assert(io.open(path, "w"))
  assert(file:write(table.concat(lines, "\n")))
  assert(file:close())
end
