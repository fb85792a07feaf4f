--- Sleeping until the server publishes a topic. A state's sleepers on one store share a connection,
--- its listener. A sleeper first listens, and only then has the server check its reads and flag its
--- topics. It does both again whenever it is woken, as it is when the listener is lost.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, _, _, rock = ...
local tram, now, Link = native.tram, rock.now, rock.Link
local error, pcall = error, pcall

--- A new connection that is subscribed to the channel; or nil and why the server is out of reach.
function Link:subscribe(channel)
  local address, deadline = self.address, now() + self.settings.timeout
  local connection, reply, is_final = self:connect(address, deadline)
  if connection then
    local ok
    connection.socket:send { "SUBSCRIBE", channel }
    ok, reply = Link.receive(connection, deadline)
    if ok and self.is_cluster and channel == self.hash then
      -- Nothing is published there, but Redis 7 ends this subscription when the slot moves.
      connection.socket:send { "SSUBSCRIBE", channel }
      repeat ok, reply = Link.receive(connection, deadline) until not ok or reply[1] ~= "message"
      ok = ok ~= nil or nil
    end
    if ok then return connection end
    connection.socket:close()
    is_final = ok == false
  end
  if is_final then self:fail(reply) end
  self:give_up_on(address)
  return nil, reply
end

--- Calls `try(self, ...)` until its first result is true, or the deadline. Returns two results.
function Link:persist(store, deadline, try, ...)
  for tries = 0, math.huge do
    if native.is_closed(store) then native.fail "the store is closed" end
    local result, detail = try(self, ...)
    if result or now() >= deadline then return result, detail end
    self:pause(math.min(0.5, 0.001 * 2 ^ tries, deadline - now()))
  end
end

--- A server may take connections and yet run nothing, as in a Cluster that has lost a master.
function Link:is_answering()
  local reply, problem = self:in_turn(self.request, self:command("watch", "0"))
  if not reply and not problem:find "^no answer" then self:fail(problem) end
  return reply ~= nil
end

--- Returns a sleeper (see socket.h), and the address at which it listens; or nil.
local function listen(link, bell, topics)
  local listener = link.listener
  local sleeper = listener and listener.address == link.address
    and listener.socket:listen(bell, topics)
  if not sleeper then
    if listener then listener.socket:close() end
    listener = link:subscribe(link.hash)
    if listener and not link:is_answering() then listener.socket:close() end
    link.listener, sleeper = listener, listener and listener.socket:listen(bell, topics)
  end
  return sleeper, sleeper and listener.address
end

local function listen_in_turn(link, ...)
  if not native.parks() then return listen(link, ...) end
  link.listening = link.listening or tram.lock()
  return link.listening:with(listen, link, ...)
end

local function check_and_sleep(link, store, address, bell, deadline, words, is_commit)
  -- It may have been closed just before this sleeper could be rung.
  if native.is_closed(store) then return "blocked" end
  local status, result = (is_commit and link.commit or link.run)(link, words)
  if status == "blocked" and address == link.address then bell:acquire(deadline - now()) end
  return status, result
end

--- Repeats an operation at each wake-up, for as long as it gives "blocked". Returns its other
--- status and its result; or "blocked", at the deadline.
---@param topics table<string, true>
function Link:sleep(store, topics, deadline, words, is_commit)
  topics.format = true
  repeat
    local bell = tram.semaphore(0)
    local sleeper, address = self:persist(store, deadline, listen_in_turn, bell, topics)
    if not sleeper then break end
    local ok, status, result =
      pcall(check_and_sleep, self, store, address, bell, deadline, words, is_commit)
    sleeper:close()
    if not ok then error(status, 0) end
    if status ~= "blocked" then return status, result end
  until now() >= deadline
  return "blocked"
end

--- Sleeps until one of the conditions fails, or the deadline. Returns whether one did.
---@param conditions string[]  clauses, of three strings each
function Link:watch(store, conditions, deadline)
  local words, topics, absent = self:command("watch", ""), {}, {}
  for i = 1, #conditions, 3 do
    local name = conditions[i + 2] == "" and conditions[i + 1]:match "^o:(.*)$"
    if name then absent[name] = true end
  end
  for i = 1, #conditions, 3 do
    local topic = rock.layout.topic(conditions[i + 1], conditions[i + 2] == "" and absent or {})
    if topic and not topics[topic] then topics[topic], words[#words + 1] = true, topic end
  end
  words[6] = ("%d"):format(#words - 6)
  for i = 1, #conditions do words[#words + 1] = conditions[i] end
  return self:sleep(store, topics, deadline, words) ~= "blocked"
end

--- Sleeps until the reservation that the server has reported ends; or only for a while, where the
--- caller cannot be parked.
function Link:outwait(store, reservation)
  local conditions, seconds = { "is", "reserved", reservation[1] }, reservation[2] / 1000
  if not Link.could_park(self.watch, self, store, conditions, now() + seconds) then
    self:pause(math.min(seconds, 0.05))
  end
end
