--- The rows for shared and frozen tables.

local function run(contender, workload) return { contender = contender, workload = workload } end

--- Against plain tables, for each shape of record.
local function records_row(name, into, metric, at_most)
  local cells = {}
  for i, shape in ipairs { "point", "user", "order" } do
    local workload = ("records records=200000 shape=%s into="):format(shape)
    cells[i] = { ours = run("tram", workload .. into), peer = run("tram", workload .. "plain") }
  end
  return {
    name = "lua/records/" .. name,
    cells = cells,
    metric = metric,
    peer_label = "plain tables",
    at_most = at_most,
  }
end

local records = {
  title = "Lua, records: 200,000 in a shared table and in a frozen one; a frozen table's field",
  records_row("store", "shared", "effort", 3),
  records_row("memory/shared", "shared", "memory", 2),
  records_row("memory/frozen", "frozen", "memory", 1),
  {
    name = "lua/frozen/read",
    cells = { { ours = run("tram", "field kind=freeze"), peer = run("empty", "table") } },
    metric = "time",
    at_most = 2,
  },
}

local luajit = { title = "LuaJIT, beside Tram on Lua 5.4: shared and frozen tables" }
for i, row in ipairs {
  { "number", "field kind=table" },
  { "string", "field kind=table access=string" },
  { "write", "field kind=table access=write" },
  { "method", "field kind=share access=method" },
  { "frozen", "field kind=freeze" },
  { "store", "records records=200000 into=shared" },
} do
  luajit[i] = {
    name = "luajit/table/" .. row[1],
    cells = { { ours = run("ffi", row[2]), peer = run("tram", row[2]) } },
    metric = "time",
    peer_label = "on Lua 5.4",
    at_least = 1,
  }
end

return { plain = records, luajit = luajit }
