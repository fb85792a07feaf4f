--- Random graphs of values, and whether two have the same shape.
local faults = require "faults"
local tram = require "tram"

local graph = {}

local LEAVES = {
  true, false, 0, -1, 1 << 31, 1 << 53, 1 << 62, math.maxinteger, math.mininteger, 0.5, 1.0, -0.0,
  1e-320, 1e308, math.huge, 0 / 0, "", "\0", "seven77", "eight888", ("\255\0"):rep(32),
  ("long"):rep(300), faults.pointer(0), faults.pointer(-1), string.format, tram, io.stdout,
}

local OBJECTS = { tram.var, tram.queue, tram.lock, tram.promise, tram.cond }

local function closure_of_two()
  local first, second = 1, 2
  return function() return first, second end
end

--- With `is_plain`, tables have no metatables, and only keys that a shared table takes.
---@param random fun(n: integer): integer
---@return table root, (table|function)[] nodes  all reachable from the root
function graph.new(random, is_plain)
  local nodes, functions, objects = { {} }, {}, {}
  for i = 1, 3 do objects[i] = OBJECTS[random(#OBJECTS)]() end
  local function any()
    local kind = random(8)
    if kind <= 2 then return nodes[random(#nodes)] end
    if kind == 3 then return objects[random(#objects)] end
    if kind == 4 then return (random(1 << 30) << random(34)) * (random(2) == 1 and -1 or 1 / 3) end
    return LEAVES[random(#LEAVES)]
  end
  local serial, tables = 0, { nodes[1] }
  local function attach(value)
    local holder, kind = tables[random(#tables)], random(4)
    serial = serial + 1
    if kind == 1 and type(value) == "table" and not is_plain and value ~= tram then
      -- A key is told from the others by its value.
      if not holder[value] then holder[value] = "key " .. serial end
    else
      holder[kind == 2 and #holder + 1 or kind == 3 and serial + 0.5 or "k" .. serial] = value
    end
  end
  for i = 2, random(40) do
    nodes[i] = not is_plain and random(4) == 1 and closure_of_two() or {}
    attach(nodes[i])
    table.insert(type(nodes[i]) == "table" and tables or functions, nodes[i])
  end
  for _ = 1, random(80) do
    local value = any()
    if value ~= tram or not is_plain then attach(value) end
  end
  for _, f in ipairs(functions) do
    for i = 1, 2 do
      debug.setupvalue(f, i, any())
      if random(3) == 1 then debug.upvaluejoin(f, i, functions[random(#functions)], random(2)) end
    end
  end
  for _, t in ipairs(is_plain and {} or tables) do
    if random(6) == 1 then setmetatable(t, tables[random(#tables)]) end
  end
  return nodes[1], nodes
end

--- Raises unless there is a one-to-one map of tables, functions and upvalues from `a` to `b`.
--- Only an empty metatable, which is a class, may come back as itself.
function graph.check_same(a, b)
  local forth, back, metatables, uncopied = {}, {}, {}, {}
  local function is_new_pair(x, y, path)
    if forth[x] == nil and back[y] == nil then
      forth[x], back[y] = y, x
      return true
    end
    if forth[x] ~= y then error(path .. " is shared differently") end
  end
  local compare
  local function compare_tables(x, y, path)
    local keys, left = {}, 0
    for key, value in next, y do
      left = left + 1
      if type(key) == "table" then keys[value] = key end
    end
    for key, value in next, x do
      left = left - 1
      if type(key) == "table" then
        compare(key, keys[value], path .. "<key>")
      else
        compare(value, rawget(y, key), path .. "." .. key)
      end
    end
    if left ~= 0 then error(path .. " has other keys") end
    if getmetatable(x) then metatables[getmetatable(x)] = true end
    compare(getmetatable(x), getmetatable(y), path .. "<metatable>")
  end
  function compare(x, y, path)
    local kind = math.type(x) or type(x)
    if kind ~= (math.type(y) or type(y)) then error(path .. " has another type") end
    if kind == "float" then
      if ("d"):pack(x) ~= ("d"):pack(y) then error(path .. " has other bits") end
    elseif kind ~= "table" and kind ~= "function" or x == tram or x == string.format then
      if not rawequal(x, y) then error(path .. " differs") end
    elseif is_new_pair(x, y, path) then
      if rawequal(x, y) then uncopied[x] = path end
      if kind == "table" then return compare_tables(x, y, path) end
      for i = 1, 2 do
        is_new_pair(debug.upvalueid(x, i), debug.upvalueid(y, i), path .. "<upvalue>")
        compare((select(i, x())), (select(i, y())), path .. "<upvalue>")
      end
    end
  end
  compare(a, b, "root")
  for x, path in next, uncopied do
    if not metatables[x] or next(x) ~= nil then error(path .. " was not copied") end
  end
end

return graph
