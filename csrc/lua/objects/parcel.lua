--- How each library's files and connections go into a parcel, and come out of it.

---@type table<string, any>, table<string, any>
local native, exports = ...
local assert, error, getmetatable, next, pcall, tostring, type =
  assert, error, getmetatable, next, pcall, tostring, type
local registry = native.registry

local function require(name) return native.globals.require(name) end

local function refuse(why) error("bad argument #1 to 'parcel' (" .. why .. ")", 0) end

--- The receiver's `build` gets the label and the descriptor, which it owns once it has returned.
---@class tram.ParcelKind
---@field wrap fun(object: userdata, class: string): userdata
---@field build fun(label: table, fd: integer, parcel: userdata): userdata

---@type table<string, tram.ParcelKind>
local kinds = { file = {}, luasocket = {}, cqueues = {}, luv = {} }

--- By the name under which the registry has its metatable.
local KIND_OF = {
  ["FILE*"] = "file",
  ["tcp{client}"] = "luasocket",
  ["unix{client}"] = "luasocket",
  ["unixstream{client}"] = "luasocket",
  ["CQS Socket"] = "cqueues",
  uv_tcp = "luv",
  uv_pipe = "luv",
}

local function with_duplicate(label, fd)
  if not fd or fd < 0 then refuse "it is not open" end
  local parcel = native.new(label)
  local problem = native.put_duplicate(parcel, fd)
  if problem then refuse(problem) end
  return parcel
end

-- A file keeps its stream, and so its buffer and its position.

function kinds.file.wrap(file)
  if require("io").type(file) ~= "file" then refuse "it is not open" end
  local parcel = native.new { kind = "file" }
  local problem = native.put_file(parcel, file)
  if problem then refuse(problem) end
  return parcel
end

function kinds.file.build(_, _, parcel)
  local file = assert(require("io").open(native.NULL_DEVICE))
  file:close()
  native.take_file(parcel, file)
  return file
end

function kinds.luasocket.wrap(client, class)
  if client:dirty() then
    refuse "LuaSocket has read ahead, and would lose that; hand it over before receiving from it"
  end
  local label = { kind = "luasocket", class = class }
  if client.gettimeout then label.block, label.total = client:gettimeout() end
  local parcel = with_duplicate(label, client:getfd())
  client:close()
  return parcel
end

function kinds.luasocket.build(label, fd)
  local client
  if label.class == "tcp{client}" then
    client = assert(require("socket")[native.is_ipv6(fd) and "tcp6" or "tcp4"]())
  else
    client = assert(require("socket.unix")())
  end
  client:close()
  require("debug").setmetatable(client, registry[label.class])
  client:settimeout(label.block, "b")
  client:settimeout(label.total, "t")
  client:setfd(fd)
  return client
end

function kinds.cqueues.wrap(socket)
  if not pcall(socket.pending, socket) then refuse "it is not open" end
  if socket:checktls() then refuse "a TLS session cannot move; hand it over before starttls" end
  local _, unsent = socket:pending()
  if unsent > 0 then assert(socket:flush()) end
  local label = { kind = "cqueues", timeout = socket:timeout() }
  label.input, label.output = socket:setmode()
  local unread = socket:pending()
  if unread > 0 then
    label.unread = socket:recv(-unread, "b")
    socket:unget(label.unread)
  end
  local parcel = with_duplicate(label, socket:pollfd())
  socket:close()
  return parcel
end

function kinds.cqueues.build(label, fd)
  local socket, problem = require("cqueues.socket").fdopen(fd)
  if not socket then error("cqueues cannot use the descriptor: error " .. tostring(problem), 0) end
  socket:setmode(label.input, label.output)
  socket:settimeout(label.timeout)
  if label.unread then socket:unget(label.unread) end
  return socket
end

function kinds.luv.wrap(stream, class)
  if not native.CONNECTIONS_CHANGE_LOOPS then
    refuse "on Windows, a connection cannot leave its luv loop"
  end
  if stream:is_closing() then refuse "it is not open" end
  if stream:get_write_queue_size() > 0 then refuse "its writes under way would be lost" end
  local parcel = with_duplicate({ kind = "luv", class = class }, (stream:fileno()))
  stream:close()
  return parcel
end

function kinds.luv.build(label, fd)
  local uv = require "luv"
  local stream = assert(label.class == "uv_tcp" and uv.new_tcp() or uv.new_pipe(false))
  local ok, problem = stream:open(fd)
  if ok then return stream end
  stream:close()
  error(problem, 0)
end

---@param object userdata
---@return tram.Parcel
function exports.wrap(object)
  local metatable = getmetatable(object)
  for class, kind in next, KIND_OF do
    if metatable and registry[class] == metatable then
      return native.paced(kinds[kind].wrap(object, class))
    end
  end
  refuse "a file, or a connection of LuaSocket's, cqueues' or luv's, expected"
end

---@param parcel tram.Parcel
---@return userdata?, "taken"?
function exports.open(parcel)
  local label = native.label(parcel)
  local is_ours, fd = native.claim(parcel)
  if not is_ours then return native.paced(nil, "taken") end
  native.shield(1) -- or a cancellation could leave the descriptor with two owners
  local ok, result = pcall(kinds[label.kind].build, label, fd, parcel)
  if not ok then native.put_back(parcel) end
  native.shield(-1)
  if not ok then
    error(type(result) == "string" and "cannot open the parcel: " .. result or result, 0)
  end
  return native.paced(result)
end
