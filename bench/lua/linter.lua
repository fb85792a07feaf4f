--- A small linter for C and Lua. It splits a file into tokens, and reports brackets that do not
--- match, deep nesting, long lines, repeated words, and names that occur only once.
local linter = {}

local LONGEST_LINE, DEEPEST = 100, 6
local CLOSERS = { ["("] = ")", ["["] = "]", ["{"] = "}" }
local OPENERS = { [")"] = "(", ["]"] = "[", ["}"] = "{" }

local function end_of(text, from, closer)
  return select(2, text:find(closer, from, true)) or #text
end

local function end_of_string(text, at)
  local pattern = "[\\\n" .. text:sub(at, at) .. "]"
  at = text:find(pattern, at + 1)
  while at and text:sub(at, at) == "\\" do at = text:find(pattern, at + 2) end
  return at or #text
end

--- The kind of the token that begins at `at`, and where it ends.
local function scan(text, at, is_lua)
  local _, last = text:find("^[%w_]+", at)
  if last then return text:find("^%d", at) and "number" or "name", last end
  if text:find("^[\"']", at) then return "string", end_of_string(text, at) end
  if is_lua then
    local is_comment = text:find("^%-%-", at)
    local level = text:match("^%[(=*)%[", is_comment and at + 2 or at)
    if level or is_comment then
      return "text", end_of(text, at, level and "]" .. level .. "]" or "\n")
    end
  elseif text:find("^/[*/]", at) then
    return "text", end_of(text, at + 2, text:find("^//", at) and "\n" or "*/")
  end
  return "symbol", at
end

---@param path string
---@return string[] findings
function linter.check(path)
  local file = assert(io.open(path, "rb"))
  local text, is_lua = file:read "*a", path:find "%.lua$"
  file:close()
  local findings, open, uses, names = {}, {}, {}, {}
  local function report(at, what)
    findings[#findings + 1] = ("%s: byte %d: %s"):format(path, at, what)
  end

  for at, line in text:gmatch "()([^\n]+)" do
    if #line > LONGEST_LINE then report(at, "the line is long") end
  end
  local at = text:find "%S"
  while at do
    local kind, last = scan(text, at, is_lua)
    local token = text:sub(at, last)
    if kind == "name" then
      if not uses[token] then names[#names + 1] = { token, at } end
      uses[token] = (uses[token] or 0) + 1
    elseif kind == "text" then
      local word = token:match "%f[%a](%a+) %1%f[%A]"
      if word then report(at, "'" .. word .. "' is repeated") end
    elseif CLOSERS[token] then
      open[#open + 1] = token
      if #open == DEEPEST then report(at, "brackets nest deeply") end
    elseif OPENERS[token] and table.remove(open) ~= OPENERS[token] then
      report(at, "'" .. token .. "' closes nothing")
    end
    at = text:find("%S", last + 1)
  end
  for _, name in ipairs(names) do
    if uses[name[1]] == 1 and #name[1] > 20 then report(name[2], name[1] .. " occurs once") end
  end
  return findings
end

return linter
