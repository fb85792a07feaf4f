--- Makes one measurement in Lua, and prints it as one line of key=value pairs.
---
---     lua main.lua CONTENDER WORKLOAD [key=value ...]
---
--- Every workload takes `seconds`. `path` lists directories, with colons between them, in which to
--- look first for modules. A wrong answer is an error. The workload `version` only loads the
--- contender and prints its version.

--- What a workload may ask of a library. A contender has the fields that its workloads use.
--- Queues and banks must be able to cross to its lanes as upvalues.
---@class bench.Contender
---@field version? string
---@field spawner? fun(f: function): fun(...): any  gives a function that starts `f` in a new lane
---@field join? fun(lane: any): any                 the lane's first result; raises its error
---@field queue? fun(capacity: integer): table      a blocking queue, with `put` and `take` methods
---@field pool? fun(size: integer, backlog?: integer): table  whose jobs `join` takes too
---@field mapper? fun(workers: integer): fun(f: function, list: any[]): any[]  a parallel map
---@field bank? fun(accounts: integer): bench.Bank
---@field atomic? fun(body: function, ...): ...
---@field var? fun(value: any): any                 a variable, with `get` and `set` methods
---@field table? fun(): table                       a shared table
---@field run? fun(f: function): ...                runs `f` as a task, until all tasks have ended
---@field go? fun(f: function, ...)                 starts a task
---@field sleep? fun(seconds: number)
---@field stores_nothing? boolean                   whether its variables are only stand-ins

--- Accounts that are numbered from 1 and start at zero.
---@class bench.Bank
---@field transfer fun(from: integer, to: integer)  atomically moves one unit
---@field balance fun(account: integer): integer

---@alias bench.Sample table<string, number>  `ops`, `seconds`, `cpu`, and what a workload adds
---@alias bench.Workload fun(contender: bench.Contender, params: table): bench.Sample

local contender_name, workload_name = arg[1], arg[2]
if not workload_name then
  io.stderr:write("usage: ", arg[0], " CONTENDER WORKLOAD [key=value ...]\n")
  os.exit(2)
end

local params = { seconds = 1, path = "" }
for i = 3, #arg do
  local key, value = arg[i]:match("^([%w_]+)=(.*)$")
  assert(key, "expected key=value, got " .. arg[i])
  params[key] = key ~= "path" and tonumber(value) or value
end

local here = arg[0]:match("^(.*)/") or "."
local lua_path, c_path = here .. "/?.lua;", ""
for directory in params.path:gmatch("[^:]+") do
  lua_path = lua_path .. directory .. "/?.lua;" .. directory .. "/?/init.lua;"
  c_path = c_path .. directory .. "/?.so;"
end
package.path, package.cpath = lua_path .. package.path, c_path .. package.cpath

local contender = require("contenders." .. contender_name)
if workload_name == "version" then
  print(contender.version)
  return
end

local fields, sample = {}, require("workloads." .. workload_name)(contender, params)
sample.peak = require("bench_native").peak()
for key, value in pairs(sample) do
  fields[#fields + 1] = ("%s=%.10g"):format(key, value)
end
table.sort(fields)
print(table.concat(fields, " "))
