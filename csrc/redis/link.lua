--- A state's way to one store: its connections, finding the server that has the hash, and commits
--- that are made exactly once. A caller has a connection to itself from request to reply, and one
--- that is abandoned meanwhile is never used again.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, _, _, rock = ...
local tram, parks, fail, now = native.tram, native.parks, native.fail, rock.now
local error, pcall, setmetatable, tonumber, type = error, pcall, setmetatable, tonumber, type

---@class tram.redis.Connection
---@field socket userdata  see socket.h
---@field address string
---@field used number      when it last had a reply
---@field bell? tram.Semaphore

--- The server remembers the last commit of each.
---@alias tram.redis.Client { field: string, serial: integer }

---@class tram.redis.Link
---@field settings tram.redis.Settings
---@field hash string       the one key, and the channel for its topics
---@field place string      equal for links to one store
---@field address string    where the hash is thought to be
---@field nodes string[]    every address that it has heard of
---@field idle tram.redis.Connection[]
---@field listener? tram.redis.Connection  see listener.lua
---@field holders tram.redis.Holder[]  that are idle; see defer.lua
---@field clients tram.redis.Client[]  that are idle
---@field clock? string|false  the store's, in the last reply
---@field epoch integer     goes up with each connection, since the server may be another by then
---@field is_cluster? boolean
---@field view? tram.redis.View
local Link = {}
Link.__index = Link
rock.Link = Link

--- How many requests a state's coroutines may have under way.
local MOST_CONNECTIONS = 16

--- The errors that a server gets over by itself. None is given once a script has begun.
local PASSING = { LOADING = true, BUSY = true, TRYAGAIN = true, CLUSTERDOWN = true,
                  MASTERDOWN = true, READONLY = true, NOREPLICAS = true }

local script_digest

function Link.new(settings, place)
  return setmetatable({
    settings = settings, place = place, hash = "tram:{" .. settings.prefix .. "}",
    address = settings.address, nodes = { settings.address, [settings.address] = 1 },
    idle = {}, holders = {}, clients = {}, epoch = 0, turns = {}, turn = 0,
    generation = rock.generation(), random = tonumber(rock.new_id():sub(1, 7), 16) + 1,
  }, Link)
end

function Link:fail(problem, consequence)
  local password = self.settings.password
  if problem:find "^TRAMFORMAT" then
    problem = ("its layout has version %s, and this tram-redis knows only version %s"):format(
      problem:match " (%d+)" or "unknown", rock.layout.FORMAT)
  elseif password and password ~= "" then
    -- A server that does not know a command repeats its arguments.
    problem = problem:gsub(", with args beginning.*", "")
    if #password > 3 then problem = problem:gsub(password:gsub("%p", "%%%0"), "***") end
  end
  fail(("the store at %s: %s%s"):format(self.address, problem, consequence or ""))
end

--- Calls `wait(...)`. Returns false where the caller cannot be parked, as under ipairs. A call that
--- would not block on a local object then holds up its thread, rather than fail.
local function could_park(wait, ...)
  local ok, problem = pcall(wait, ...)
  if ok or type(problem) == "string" and problem:find "cannot block here" then return ok end
  error(problem, 0)
end
Link.could_park = could_park

--- Sleeps for a random time, of up to `longest`.
function Link:pause(longest)
  self.random = self.random * 48271 % 2147483647
  local seconds = longest * (0.25 + 0.75 * self.random / 2147483647)
  if not could_park(tram.sleep, seconds) then rock.doze(seconds) end
end

--- Closes what is idle. Sleepers make a new listener.
function Link:disconnect()
  for _, list in ipairs { self.idle, self.holders, { self.listener } } do
    while list[1] do table.remove(list).socket:close() end
  end
  self.view = nil
end

-- Connections -------------------------------------------------------------------------------------

--- As the socket's `receive`.
function Link.receive(connection, deadline)
  local socket = connection.socket
  if not parks() then return socket:receive(deadline - now()) end
  connection.bell = connection.bell or tram.semaphore(0)
  while true do
    local left, ok, reply = deadline - now(), socket:receive(0)
    if ok ~= nil or reply ~= "timeout" or left <= 0 then return ok, reply end
    socket:watch(connection.bell)
    if not could_park(connection.bell.acquire, connection.bell, left) then
      return socket:receive(deadline - now())
    end
  end
end
local receive = Link.receive

local function ask(connection, words, deadline)
  connection.socket:send(words)
  return receive(connection, deadline)
end

--- A node may leave out its host, if that is the one by which it was reached.
function Link:note_node(address, beside)
  address = address:find "^:" and (beside:match "^(.*):%d+$" or "") .. address or address
  if not self.nodes[address] and #self.nodes < 1000 and address:find "^[^/].*:%d+$" then
    self.nodes[#self.nodes + 1], self.nodes[address] = address, #self.nodes + 1
  end
  return address
end

function Link:greet(connection, deadline)
  local settings, ok, reply = self.settings, true, nil
  if settings.password then
    ok, reply = ask(connection, settings.user and { "AUTH", settings.user, settings.password }
      or { "AUTH", settings.password }, deadline)
  end
  if ok and settings.db ~= "0" then
    ok, reply = ask(connection, { "SELECT", settings.db }, deadline)
  end
  if not ok then return ok, reply end
  if self.is_cluster == false then return ask(connection, { "PING" }, deadline) end
  ok, reply = ask(connection, { "CLUSTER", "SLOTS" }, deadline)
  if ok == nil or not ok and not reply:find "^ERR .*cluster" and not reply:find "^NOPERM"
    and not reply:find "^ERR unknown" then
    return ok, reply
  end
  self.is_cluster = ok
  for _, range in ipairs(ok and reply or {}) do
    for i = 3, #range do
      self:note_node(("%s:%d"):format(range[i][1] or "", range[i][2]), connection.address)
    end
  end
  return true
end

--- A connection that the server has answered on; or nil, why not, and whether that is for good.
---@return tram.redis.Connection?, string?, boolean?
function Link:connect(address, deadline)
  local host, port = address:match "^([^/].*):(%d+)$"
  local socket, problem = rock.connect(host or address, tonumber(port or 0))
  if not socket then return nil, problem end
  local connection = { socket = socket, address = address }
  self.epoch = self.epoch + 1
  -- Where there are other nodes to try, one that is silent must not use up all the time.
  if self.nodes[2] then deadline = math.min(deadline, now() + self.settings.timeout / 3) end
  local survived, ok, reply = pcall(self.greet, self, connection, deadline)
  if survived and ok then return connection end
  socket:close()
  if not survived then error(ok, 0) end
  return nil, reply, ok == false and not PASSING[reply:match "^%u+"] and not reply:find "^ERR max"
end

--- Has the next request go to another node, which will know where the hash is by now.
function Link:give_up_on(address)
  if address == self.address then
    self.address = self.nodes[(self.nodes[address] or 0) % #self.nodes + 1]
  end
end

--- One that has been idle is checked, so that a commit is seldom sent to a server that has gone.
function Link:take_idle(address, time)
  local idle = self.idle
  for i = #idle, 1, -1 do
    local connection = idle[i]
    if connection.address == address or i > MOST_CONNECTIONS then
      idle[i] = idle[#idle]
      idle[#idle] = nil
      if connection.address == address and (time - connection.used < 0.001
        or connection.socket:is_quiet()) then
        return connection
      end
      connection.socket:close()
    end
  end
end

function Link:notice_fork()
  if self.generation == rock.generation() then return end
  self:disconnect()
  self.generation, self.clients = rock.generation(), {}
  self.random = tonumber(rock.new_id():sub(1, 7), 16) + 1
end

-- Requests ----------------------------------------------------------------------------------------

local function exchange(connection, words, deadline, is_asking)
  if words[1] == "EVALSHA" then
    if not script_digest or connection.lacks_script then
      local ok, reply = ask(connection, { "SCRIPT", "LOAD", rock.SCRIPT }, deadline)
      if not ok then return ok, reply, true end
      script_digest, connection.lacks_script = reply, false
    end
    words[2] = script_digest
  end
  if is_asking then
    local ok, reply = ask(connection, { "ASKING" }, deadline)
    if not ok then return ok, reply, true end
  end
  connection.socket:send(words)
  return receive(connection, deadline)
end

--- Sends a command until it is answered, for as long as the timeout. Returns the reply; or nil, why
--- there is none, and whether it may have been run. If `only_once`, it is not sent again then.
function Link:request(words, only_once)
  self:notice_fork()
  local time = now()
  local deadline, address, is_asking, tries = time + self.settings.timeout, self.address, false, 0
  while true do
    local connection, reply, is_final = self:take_idle(address, time), nil, false
    if not connection then connection, reply, is_final = self:connect(address, deadline) end
    local code, target
    if connection then
      local ok, is_unsent
      ok, reply, is_unsent = exchange(connection, words, deadline, is_asking)
      if ok == nil then
        connection.socket:close()
        if reply == "oversized" or only_once and not is_unsent then return nil, reply, true end
      else
        connection.used, self.idle[#self.idle + 1] = now(), connection
        if ok then return reply end
        code, target = reply:match "^(%u*) ?%d* ?(%S*)"
        is_final = not PASSING[code] and code ~= "MOVED" and code ~= "ASK" and code ~= "NOSCRIPT"
      end
    end
    if is_final then return nil, reply end

    if code == "NOSCRIPT" then
      connection.lacks_script = true
    elseif code == "MOVED" or code == "ASK" then
      address, is_asking = self:note_node(target, address), code == "ASK"
      if not is_asking then self.address = address end
    else
      -- After a failover, the same name may lead to another server.
      if code == "READONLY" then self:disconnect() end
      if not code or code == "CLUSTERDOWN" then self:give_up_on(address) end
      address, is_asking = self.address, false
    end
    tries = tries + 1
    if tries > 3 then self:pause(math.min(0.25, 0.001 * 2 ^ (tries - 4))) end
    time = now()
    if time >= deadline then
      return nil, ("no answer within %g s (%s)"):format(self.settings.timeout, reply)
    end
  end
end

--- One try on a connection that is at hand, for a body, which cannot wait in Tram.
function Link:request_at_once(words)
  self:notice_fork()
  local time = now()
  local connection = self:take_idle(self.address, time)
  if not connection then return nil end
  local ok, reply = exchange(connection, words, time + self.settings.timeout)
  if ok == nil then
    connection.socket:close()
  else
    connection.used, self.idle[#self.idle + 1] = now(), connection
  end
  return ok and reply or nil
end

local function end_turn(lock, ok, ...)
  lock:release()
  if not ok then error((...), 0) end
  return ...
end

--- Calls `f(self, ...)`, once a coroutine may have a connection. It waits only if none is free.
function Link:in_turn(f, ...)
  if not parks() then return f(self, ...) end
  local turns = self.turns
  for tries = 0, MOST_CONNECTIONS do
    local turn = self.turn % MOST_CONNECTIONS + 1
    local lock = turns[turn] or tram.lock()
    self.turn, turns[turn] = turn, lock
    if tries < MOST_CONNECTIONS and lock:acquire(0)
      or tries == MOST_CONNECTIONS and could_park(lock.acquire, lock) then
      return end_turn(lock, pcall(f, self, ...))
    end
  end
  return f(self, ...)
end

--- The command that runs the script. Its operation's arguments go from place 6 on.
function Link:command(operation, ...) return { "EVALSHA", "", "1", self.hash, operation, ... } end

local function run(self, words)
  local reply, problem = self:request(words)
  if type(reply) ~= "table" then self:fail(problem or "the reply is not the script's") end
  self.clock = reply[2]
  return reply[1], reply[3]
end

--- Runs an operation that may be repeated. Returns its status and its result.
function Link:run(words) return self:in_turn(run, words) end

-- Commits -----------------------------------------------------------------------------------------

local UNDONE = "; the transaction did not commit"
local UNKNOWN = "; nobody can know whether the transaction committed"

--- A longer item is not left in the client's record, which may outlast its process by far.
local LONGEST_REMEMBERED = 4096

--- The server says what became of the commit, and sees to it that it is not made from now on.
local function resolve(self, words)
  local reply, problem = self:request(self:command("resolve", words[6], words[7]))
  if not reply then self:fail(problem, UNKNOWN) end
  if reply[1] == "stranger" then
    self:fail("the reply was lost, and the server no longer knows this client", UNKNOWN)
  end
  reply[2] = false -- that is not the commit's clock
  return reply
end

local function commit(self, words)
  local deadline
  while true do
    self:notice_fork()
    local clients = self.clients
    local client = clients[#clients]
    if client then
      clients[#clients] = nil
    else
      client = { field = "c:" .. rock.new_id(), serial = 0 }
      local reply, problem = self:request(self:command("enroll", client.field))
      if not reply then self:fail(problem, UNDONE) end
    end
    client.serial = client.serial + 1
    words[6], words[7] = client.field, ("%d"):format(client.serial)
    local reply, problem, is_in_doubt = self:request(words, true)
    if is_in_doubt then reply = resolve(self, words) end
    local status = reply and reply[1]
    if status == "done" and #reply[3] > LONGEST_REMEMBERED then
      client.serial = client.serial + 1
      self:request(self:command("resolve", client.field, ("%d"):format(client.serial)))
    end
    if status ~= "stranger" then clients[#clients + 1] = client end
    if not reply then self:fail(problem, UNDONE) end
    if status ~= "void" and status ~= "stranger" then
      self.clock = reply[2]
      return status, reply[3], reply[2]
    end
    if deadline and now() > deadline then self:fail(problem or "it forgets its clients", UNDONE) end
    deadline = deadline or now() + self.settings.timeout
  end
end

--- A cancellation would leave the outcome unknown, so it waits.
local function commit_shielded(self, words)
  native.shield(1)
  local ok, status, result, clock = pcall(commit, self, words)
  native.shield(-1)
  if not ok then error(status, 0) end
  return status, result, clock
end

--- Runs an operation exactly once, or raises an error that says what is known. It fills in places 6
--- and 7 of the command. Returns the status, the result and the clock.
function Link:commit(words) return self:in_turn(commit_shielded, words) end
