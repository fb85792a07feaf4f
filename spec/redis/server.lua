--- A Redis server of a spec's or a benchmark's own, on loopback, with a directory to itself.
local process = require "redis_process"
local redis = require "tram.redis"
local tram = require "tram"

local Server = { PATIENCE = 60 }
Server.__index = Server

--- Calls `condition` until it gives something, and returns that. The pause only spares the
--- processor.
function Server.eventually(what, condition)
  local deadline = tram.now() + Server.PATIENCE
  while true do
    local result = condition()
    if result then return result end
    if tram.now() > deadline then error("gave up waiting for " .. what, 2) end
    tram.sleep(0.002)
  end
end

--- `settings` are more words for its command line.
function Server.new(settings)
  local directory = os.tmpname()
  os.remove(directory)
  assert(os.execute("mkdir -m 700 " .. directory))
  local self = { port = process.reserve_port(), directory = directory, stores = 0,
                 path = directory .. "/socket", settings = settings or "" }
  return setmetatable(self, Server):start()
end

--- However slowly a script runs, the server does not answer others that it is busy.
function Server:start()
  self.pid = process.start(("cd %s && unset LD_PRELOAD && exec redis-server --bind 127.0.0.1 " ..
    "--port %d --unixsocket %s --save '' --lua-time-limit 600000 %s >>log 2>&1"):format(
      self.directory, self.port, self.path, self.settings))
  Server.eventually("the server", function()
    if process.wait(self.pid, true) then
      self.pid = nil
      error("the server has ended:\n" .. assert(io.open(self.directory .. "/log")):read "*a")
    end
    local ok, reply = self:try "PING"
    return ok or ok == false and reply:find "^NOAUTH"
  end)
  return self
end

function Server:kill()
  if not self.pid then return end
  process.signal(self.pid, "kill")
  process.wait(self.pid)
  self.pid = nil
end

function Server:remove()
  self:kill()
  os.execute("rm -rf " .. self.directory)
end

--- Sends a command on a connection of its own. Returns as the socket's `receive` does.
function Server:try(...)
  local socket, problem = redis.connect(self.path)
  if not socket then return nil, problem end
  local words = { ... }
  for i, word in ipairs(words) do words[i] = tostring(word) end
  if self.password then
    socket:send { "AUTH", self.password }
    socket:receive(Server.PATIENCE)
  end
  socket:send(words)
  local ok, reply = socket:receive(Server.PATIENCE)
  socket:close()
  return ok, reply
end

function Server:call(...) return (select(2, assert(self:try(...)))) end

--- The URL of a new store, and the key of its hash.
function Server:url(port)
  self.stores = self.stores + 1
  return ("redis://127.0.0.1:%d?prefix=s%d&timeout=%d"):format(port or self.port, self.stores,
                                                               Server.PATIENCE),
    "tram:{s" .. self.stores .. "}"
end

--- A new store, the key of its hash, and its URL.
function Server:store(options)
  local url, hash = self:url()
  return tram.store(url, options), hash, url
end

function Server:fields(hash)
  local list, fields = self:call("HGETALL", hash), {}
  for i = 1, #list, 2 do fields[list[i]] = list[i + 1] end
  return fields
end

--- Returns once a sleeper has had the topic flagged.
function Server:until_watched(hash, topic)
  Server.eventually("a sleeper on " .. topic, function()
    return select(2, self:try("HEXISTS", hash, "w:" .. topic)) == 1
  end)
end

--- How many scripts and reads `action()` has the server run, not counting what those call.
function Server:requests_of(action)
  local monitor, count = assert(redis.connect(self.path)), 0
  monitor:send { "MONITOR" }
  assert(monitor:receive(Server.PATIENCE))
  action()
  self:call("ECHO", "the end")
  while true do
    local _, line = assert(monitor:receive(Server.PATIENCE))
    if line:find '"ECHO" "the end"$' then break end
    if not line:find "^%S+ %[%d+ lua%]" then count = count + 1 end
  end
  monitor:close()
  return count
end

return Server
