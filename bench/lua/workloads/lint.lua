--- A whole program: an operation lints one of the project's source files. With no `workers`, it
--- runs serially. Each pass must give the same report as a serial one.
local timed = require "timed"

local function sources()
  local root = ((arg[0]:match "^.*/" or "./") .. "../.."):gsub("'", [['\'']])
  local find = io.popen(("find '%s/csrc' '%s/spec' -name '*.[ch]' -o -name '*.lua' | sort")
    :format(root, root))
  local paths = {}
  for path in find:lines() do paths[#paths + 1] = path end
  find:close()
  return paths
end

local function check(path) return require("linter").check(path) end

local function serial_map(f, list)
  local results = {}
  for i = 1, #list do results[i] = f(list[i]) end
  return results
end

local function report(map, paths)
  local lines = {}
  for i, findings in ipairs(map(check, paths)) do lines[i] = table.concat(findings, "\n") end
  return table.concat(lines, "\n")
end

---@type bench.Workload
return function(contender, params)
  local paths = sources()
  local expected = report(serial_map, paths)
  assert(expected:find "occurs once", "the linter found nothing")
  return timed.here(params.seconds, function(running)
    local map, files = params.workers and contender.mapper(params.workers) or serial_map, 0
    repeat
      assert(report(map, paths) == expected, "the report differs from the serial one")
      files = files + #paths
    until not running()
    return files
  end)
end
