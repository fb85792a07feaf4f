--- Runs commands under a time limit.
local shell = {}

local TIMED_OUT = 124

--- The text as one word of a command.
---@param text string
---@return string
function shell.quote(text)
  if text:match("^[%w_./:=+-]+$") then return text end
  return "'" .. text:gsub("'", [['\'']]) .. "'"
end

---@param command string
---@param limit number  seconds
---@return string? output  both of its streams, if it succeeded
---@return string? problem
function shell.run(command, limit)
  -- In the foreground, so that Ctrl-C reaches it. LuaJIT cannot get a pipe's status, hence echo.
  local line = "timeout --foreground -k 1 %g %s 2>&1; echo \" $?\""
  local pipe = assert(io.popen(line:format(limit, command)))
  local output, status = pipe:read("*a"):match("^(.-)%s+(%d+)\n$")
  pipe:close()
  status = tonumber(status)
  if status == 0 then return output end
  local cause = status == TIMED_OUT and ("still running after %g s"):format(limit)
    or "exit status " .. tostring(status)
  return nil, (output or "") == "" and cause or cause .. "\n" .. output
end

local first_core

--- The command, confined to the first core that this process may use. It needs `taskset`.
---@param command string
---@return string
function shell.on_one_core(command)
  if not first_core then
    local cores, problem = shell.run("sh -c 'taskset -cp $$'", 10)
    first_core = assert(cores, problem):match(": *(%d+)")
  end
  return ("taskset -c %s %s"):format(first_core, command)
end

return shell
