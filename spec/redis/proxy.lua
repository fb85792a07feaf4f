--- Stands between a client and a server, on a lane, and spoils the requests that it is told to.
local tram = require "tram"

local Proxy = {}
Proxy.__index = Proxy

--- A fault is an operation of the script, and what becomes of the next request for that:
---   "unsent"     the connection is cut before the server gets it
---   "unanswered" it is cut once the server has replied
---   "late"       it is cut, and the server gets the request at `deliver`
---   "fatal"      as "unanswered", and no later connection gets through until `deliver`
local function serve(server_port, control)
  local socket = require "socket"
  local listener = assert(socket.bind("127.0.0.1", 0))
  local sockets, peers, cutting, is_shut, held = { listener }, {}, {}, false, nil
  control.port:resolve(tonumber((select(2, listener:getsockname()))))

  local function drop(one)
    for i = #sockets, 1, -1 do
      if sockets[i] == one then table.remove(sockets, i) end
    end
    peers[one] = nil
  end
  local function cut(one)
    for _, each in ipairs { one, peers[one] } do
      drop(each)
      each:close()
    end
  end
  local function send(to, data)
    to:settimeout(nil)
    to:send(data)
    to:settimeout(0)
  end

  local function accept()
    local client = assert(listener:accept())
    local server = not is_shut and socket.connect("127.0.0.1", server_port)
    if not server then return client:close() end
    peers[client], peers[server] = server, client
    for _, each in ipairs { client, server } do
      each:settimeout(0)
      each:setoption("tcp-nodelay", true)
      sockets[#sockets + 1] = each
    end
  end

  local function relay(from)
    local data, problem, partial = from:receive(1e6)
    data = data or partial
    local fault = control.faults:peek(0)
    if cutting[from] == "fatal" then
      is_shut = true
      while sockets[2] do cut(sockets[2]) end
    elseif cutting[from] or problem == "closed" then
      cut(from)
    elseif not fault or not data:find("\r\n" .. fault[1] .. "\r\n%$34\r\nc:") then
      send(peers[from], data)
    elseif control.faults:take()[2] == "unsent" then
      cut(from)
    elseif fault[2] == "late" then
      held = { peers[from], data }
      drop(held[1])
      peers[from] = nil
      cut(from)
    else
      cutting[peers[from]] = fault[2]
      send(peers[from], data)
    end
  end

  while true do
    for _, ready in ipairs((socket.select(sockets, nil, 0.01))) do
      if ready == listener then accept() elseif peers[ready] then relay(ready) end
    end
    local request, reason = control.deliveries:take(0)
    if reason == "closed" then break end
    if request and held then
      held[1]:settimeout(nil)
      held[1]:send(held[2])
      assert(held[1]:receive "*l")
      held = held[1]:close() and nil
    end
    if request then is_shut = not request:resolve() end
  end
  for _, each in ipairs(sockets) do each:close() end
end

function Proxy.new(server)
  local control = { port = tram.promise(), faults = tram.queue(), deliveries = tram.queue() }
  local lane = tram.spawn(serve, server.port, control)
  local _, port = assert(control.port:join(server.PATIENCE))
  return setmetatable({ port = port, control = control, lane = lane }, Proxy)
end

function Proxy:spoil(operation, fault) self.control.faults:put { operation, fault } end
function Proxy:has_spoiled() return #self.control.faults == 0 end

function Proxy:deliver()
  local done = tram.promise()
  self.control.deliveries:put(done)
  assert(done:join(60))
end

function Proxy:close()
  self.control.deliveries:close()
  assert(self.lane:join(60))
end

return Proxy
