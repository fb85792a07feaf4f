--- A TCP server under cqueues that hands its heavy work to lanes.
---
---     lua server.lua [port [workers [backlog [seconds]]]]
---
--- It listens on 127.0.0.1 and prints its port. A request is a line with a number, and the reply is
--- how many primes there are up to that; or "busy" if the backlog is full, or "timeout". On SIGINT
--- or SIGTERM it answers the requests that it has read, and ends. Other connections are closed.
local tram = require "tram"
require "tram.cqueues"
local cqueues = require "cqueues"
local condition = require "cqueues.condition"
local errno = require "cqueues.errno"
local signal = require "cqueues.signal"
local socket = require "cqueues.socket"

local function argument(index, default)
  local value = tonumber(arg[index] or default)
  if value and value >= 0 and (index == 1 or value > 0) then return value end
  io.stderr:write("usage: server.lua [port [workers [backlog [seconds]]]]\n")
  os.exit(2)
end

local PORT, WORKERS, BACKLOG = argument(1, 0), argument(2, 2), argument(3, 16)
local TIMEOUT = argument(4, 5)

local jobs = tram.queue(BACKLOG)

-- The workers -------------------------------------------------------------------------------------

local function is_prime(n)
  for divisor = 2, math.floor(math.sqrt(n)) do
    if n % divisor == 0 then return false end
  end
  return true
end

--- A job's promise is settled by whoever comes first: the worker, or the client's timeout.
local function work()
  for job in jobs:each() do
    local count = 0
    for n = 2, job.limit do
      if n % 1024 == 2 and job.answer:status() ~= "running" then break end
      if is_prime(n) then count = count + 1 end
    end
    job.answer:resolve(count)
  end
end

-- The connections ---------------------------------------------------------------------------------

local is_stopping, stopping = false, condition.new()

local function answer(request)
  local limit = tonumber(request:match "^%s*(%d+)%s*$" or "")
  if not limit then return "error: expected a number" end
  local job = { limit = limit, answer = tram.promise() }
  if not jobs:put(job, 0) then return "busy" end
  -- This parks only the connection's coroutine.
  if not job.answer:join(TIMEOUT) then job.answer:resolve("timeout") end
  return (select(2, job.answer:join()))
end

--- What `try` gives once the socket is ready; or nil on an error, at its end or on shutdown.
local function unless_stopping(connection, try)
  while not is_stopping do
    local result, problem = try(connection)
    if result or problem ~= errno.ETIMEDOUT then return result end
    connection:clearerr()
    cqueues.poll({ pollfd = connection:pollfd(), events = "r" }, stopping)
  end
end

local function read_line(connection) return connection:xread("*l", 0) end
local function accept(listener) return listener:accept(0) end
local function return_error(_, _, problem) return problem end

--- One request at a time, so a client that sends faster than it is served is held back by TCP.
local function serve(connection)
  connection:onerror(return_error)
  repeat
    local request = unless_stopping(connection, read_line)
  until not (request and connection:xwrite(answer(request) .. "\n", "n", TIMEOUT))
  connection:close()
end

-- Lanes inherit the blocked signals, so only the listener below gets them.
signal.block(signal.SIGINT, signal.SIGTERM)
local signals = signal.listen(signal.SIGINT, signal.SIGTERM)

local workers = {}
for i = 1, WORKERS do workers[i] = tram.spawn({ name = "worker " .. i }, work) end

local listener = socket.listen("127.0.0.1", PORT)
assert(listener:listen())
print((select(3, listener:localname())))
io.stdout:flush()

local controller = cqueues.new()
controller:wrap(function()
  repeat
    local connection = unless_stopping(listener, accept)
    if connection then controller:wrap(serve, connection) end
  until not connection
  listener:close()
end)
controller:wrap(function()
  signals:wait()
  is_stopping = true
  stopping:signal()
end)
assert(controller:loop())

jobs:close()
for _, worker in ipairs(workers) do assert(worker:join()) end
print("stopped")
