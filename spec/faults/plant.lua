-- Shows that the tests find the bugs of bugs.lua, or those whose numbers are given. All are planted
-- in one temporary copy, so that one build serves, and an environment variable switches one on.
local bugs = dofile "spec/faults/bugs.lua"

local function output_of(command)
  local pipe = assert(io.popen("(" .. command .. ") 2>&1"))
  local text = pipe:read "a"
  return text, pipe:close()
end

local function plant(path, number, bug)
  local file = assert(io.open(path))
  local text = file:read "a"
  file:close()
  local from, to = text:find(bug.find, 1, true)
  assert(from and not text:find(bug.find, to, true), bug.name .. ": the text is not there once")
  local switch = ('(getenv("BUG") && atoi(getenv("BUG")) == %d)'):format(number)
  local planted = bug.with:gsub("BUG", switch):gsub("@", { ["@"] = bug.find })
  file = assert(io.open(path, "w"))
  assert(file:write(text:sub(1, from - 1), planted, text:sub(to + 1)))
  file:close()
end

local function is_found(copy, number, bug)
  local program = bug.test:find "%.c$" and bug.test:sub(1, -3) or "host spec/faults/" .. bug.test
  local text, succeeded = output_of(("cd %s && BUG=%d ONLY='%s' timeout 120 build/faults/%s")
    :format(copy, number, bug.only or "", program))
  return (not succeeded or text:find "not ok") and text:find(bug.says, 1, true), text
end

local function run(copy, numbers)
  assert(os.execute(("cp -R Makefile csrc lua scripts spec %s"):format(copy)))
  for number, bug in ipairs(bugs) do plant(copy .. "/" .. bug.file, number, bug) end
  local make = os.getenv "MAKE"
  assert(os.execute(("%s -s -j 2 -C %s BUILD=build faults-programs"):format(make, copy)))
  local missed = 0
  for _, number in ipairs(numbers) do
    local found, text = is_found(copy, number, bugs[number])
    print(("%s %d: %s"):format(found and "found " or "MISSED", number, bugs[number].name))
    if not found then
      missed = missed + 1
      print(text:sub(-1500))
    end
  end
  print(("%d passed, %d failed"):format(#numbers - missed, missed))
  return missed == 0
end

local numbers = {}
for i = 1, arg[1] and #arg or #bugs do numbers[i] = tonumber(arg[i] or i) end
local copy = output_of("mktemp -d"):match "[^\n]+"
local ran, result = pcall(run, copy, numbers)
os.execute("rm -rf " .. copy)
os.exit(assert(ran, result) and result)
