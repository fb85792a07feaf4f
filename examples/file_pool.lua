-- A pool of file descriptors:  lua examples/file_pool.lua DIRECTORY
--
-- Lanes append to any number of files, and never have more than a fixed number open between them.
-- Transactions do the counting and defer each open and close, so a slot is not seen to be free
-- until its file really is closed. `require "examples.file_pool"` gives just the constructor.
--
-- After the InnoDB pool in Zhou, Luchangco and Spear, "Extending Transactional Memory with Atomic
-- Deferral".
local tram = require "tram"

--- A Lua file cannot leave its lane. So a lane gets its own copy of the pool, which must have no
--- file open at that time, and the copies share only `free` and `turn`.
---@class FilePool
---@field free tram.Var  how many more files may be opened
---@field turn? tram.Lock  on Windows, where two appends to a file can overwrite each other
---@field files table<string, file*>  this lane's open files
---@field recent string[]  their paths, the least recently used first
local Pool = {}
Pool.__index = Pool

--- Blocks until there is a slot. If the file does not open, nobody sees that one was taken.
local function open(pool, path)
  local problem
  tram.atomic(function()
    if pool.free:add(-1) < 0 then tram.retry() end
    tram.atomic_defer(function()
      pool.files[path], problem = io.open(path, "ab")
      if problem then pool.free:add(1) end
    end, pool.free)
  end)
  return pool.files[path], problem
end

--- Part of a transaction.
local function close_oldest(pool)
  pool.free:add(1)
  tram.atomic_defer(function()
    local path = table.remove(pool.recent, 1)
    local file = pool.files[path]
    pool.files[path] = nil
    assert(file:close())
  end, pool.free)
end

local function mark_used(pool, path)
  for i = #pool.recent, 1, -1 do
    if pool.recent[i] == path then table.remove(pool.recent, i) end
  end
  pool.recent[#pool.recent + 1] = path
end

--- Not to be called in a transaction.
---@param path string
---@param text string
---@return true?, string? problem
function Pool:append(path, text)
  assert(type(path) == "string" and type(text) == "string", "expected a path and a string")
  local file, problem = self.files[path], nil
  if not file then file, problem = open(self, path) end
  if not file then return nil, problem end
  mark_used(self, path)

  local written
  local function write()
    written, problem = file:write(text)
    if written then written, problem = file:flush() end
  end
  if self.turn then self.turn:with(write) else write() end

  -- Files stay open only while there is a slot to spare, so an idle lane cannot hold up the others.
  tram.atomic(function()
    if self.free:get() == 0 then close_oldest(self) end
  end)
  if not written then return nil, path .. ": " .. problem end
  return true
end

--- Closes this lane's files, and gives their slots back.
function Pool:close()
  while self.recent[1] do tram.atomic(close_oldest, self) end
end

---@param limit integer  the most files to have open
---@return FilePool
local function file_pool(limit)
  assert(type(limit) == "number" and limit >= 1 and limit % 1 == 0,
         "the limit must be a positive integer")
  local turn = package.config:find "^\\" and tram.lock()
  return setmetatable({ free = tram.var(limit), turn = turn, files = {}, recent = {} }, Pool)
end

if ... == "examples.file_pool" then return file_pool end

local function fail(problem, status)
  io.stderr:write(problem, "\n")
  os.exit(status, true)
end

local LANES, FILES, LINES, LIMIT = 6, 40, 3, 4
local directory = ... or fail("usage: file_pool.lua DIRECTORY", 2)
local pool, lanes = file_pool(LIMIT), {}

local function write_logs(lane)
  for i = 0, FILES * LINES - 1 do
    local path = ("%s/%d.log"):format(directory, math.floor(i / LINES) + 1)
    local _, problem = pool:append(path, ("lane %d, line %d\n"):format(lane, i % LINES + 1))
    if problem then return problem, pool:close() end
  end
  pool:close()
end

for i = 1, LANES do lanes[i] = tram.spawn(write_logs, i) end
for _, lane in ipairs(lanes) do
  local _, problem = lane:join()
  if problem then fail("file_pool: " .. tostring(problem), 1) end
end
print(("%d lanes appended to %d files with at most %d open"):format(LANES, FILES, LIMIT))
