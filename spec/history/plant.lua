--- plant.lua DIRECTORY: plants the bugs in that copy of csrc.
local bugs = require "spec.history.bugs"

local function plant(bug, path)
  local file = assert(io.open(path))
  local source = file:read "*a"
  file:close()
  local before, right, after = bug.text:match "^(.-)@(.-)@(.*)$"
  local first, last = source:find(before .. right .. after, 1, true)
  if not first or source:find(before .. right .. after, last, true) then
    error(("spec/history/bugs.lua: csrc/%s must have this once: %s"):format(bug.file, bug.text), 0)
  end
  local choice = ('(atoi(getenv("PLANTED")) == %d ? %s : (%s))'):format(
    bug.number, bug.wrong, right)
  file = assert(io.open(path, "w"))
  assert(file:write(source:sub(1, first - 1), before, choice, after, source:sub(last + 1)))
  assert(file:close())
end

for number, bug in ipairs(bugs) do
  if bug.number == number then plant(bug, arg[1] .. "/" .. bug.file) end
end
