-- A real host, in a scratch directory and on loopback. Lanes load this module too.
local socket = require "socket"
local support = require "spec.lua.support"

local quote = support.quote

local Host = {}
Host.__index = Host

local function free_port()
  local server = assert(socket.bind("127.0.0.1", 0))
  local _, port = server:getsockname()
  server:close()
  return tonumber(port)
end

-- Copies the directories, and the module that was built for `lua`, to where any user can read them.
-- Port 8080 becomes a free one in the file `configuration`.
function Host.new(lua, directories, configuration)
  local path = select(2, support.shell "mktemp -d"):match "[^\n]+"
  local host = setmetatable({ path = path, port = free_port() }, Host)
  local module = ("%s/%s/tram.so"):format(assert(os.getenv "HOSTS_BUILD", "run make hosts"), lua)
  assert(support.shell(("cp -R %s/. %s %s && chmod -R a+rX %s"):format(
    table.concat(directories, "/. "), quote(module), quote(path), quote(path))) == 0)
  if configuration then host:edit(configuration, "8080", host.port) end
  return host
end

function Host:edit(file, pattern, replacement)
  local path = self.path .. "/" .. file
  local text, count = support.read_file(path):gsub(pattern, replacement)
  assert(count > 0, pattern)
  support.write_file(path, text)
end

local function in_directory(host, command)
  return ("cd %s && unset LUA_PATH && export LUA_CPATH=\"$PWD/?.so;;\" HOME=\"$PWD\" " ..
          "PATH=\"$PATH:/usr/sbin\" && exec %s"):format(quote(host.path), command)
end

-- As support.shell, in its directory.
function Host:run(command) return support.shell(in_directory(self, command)) end

function Host.await(condition, what)
  support.spin_until(function() return condition() or socket.sleep(0.01) end, what)
end

-- Starts a server, whose output goes to its log, and waits until it listens.
function Host:start(command)
  local script = "echo $$; " .. in_directory(self, command .. " >>error.log 2>&1")
  self.pipe = assert(io.popen("timeout -k 5 100 sh -c " .. quote(script) .. " </dev/null; echo $?"))
  self.pid = assert(tonumber(self.pipe:read "*l"))
  Host.await(function()
    local client = socket.connect("127.0.0.1", self.port)
    assert(client or self:signal "0", self:log())
    return client and client:close()
  end, "the server to listen")
end

function Host:log() return (select(2, self:run "cat error.log")) end

function Host:signal(name) return support.shell(("kill -%s %d"):format(name, self.pid)) == 0 end

-- The ids of its child processes.
function Host:children()
  local ids = {}
  for id in select(2, support.shell("pgrep -P " .. self.pid)):gmatch "%d+" do ids[id] = true end
  return ids
end

-- Sends the signal, and waits until other children have taken the place of the present ones.
function Host:reload(signal)
  Host.await(function() return next(self:children()) end, "a worker")
  local old = self:children()
  self:signal(signal)
  Host.await(function()
    local now = self:children()
    for id in pairs(old) do
      if now[id] then return false end
    end
    return next(now)
  end, "the old workers to end")
end

-- Sends the signal, and returns the exit status.
function Host:stop(signal)
  self:signal(signal)
  local status = tonumber(self.pipe:read "*a")
  self.pipe:close()
  self.pipe = nil
  return status
end

function Host:remove()
  if self.pipe then self:stop "TERM" end
  support.shell("rm -rf " .. quote(self.path))
end

-- HTTP --------------------------------------------------------------------------------------------

-- Returns the connection, without waiting for the answer.
function Host.send(port, target, header)
  local client = assert(socket.connect("127.0.0.1", port))
  client:settimeout(support.PATIENCE)
  assert(client:send(("GET %s HTTP/1.0\r\n%s\r\n\r\n"):format(target, header or "Accept: */*")))
  return client
end

-- Returns the body without its last newline, and the status.
function Host.receive(client)
  local response = assert(client:receive "*a")
  client:close()
  local status, body = response:match "^HTTP/%S+ (%d+).-\r\n\r\n(.-)\n?$"
  return body, tonumber(status)
end

function Host:get(target, header) return Host.receive(Host.send(self.port, target, header)) end

-- Has a crowd of clients make `each` requests apiece. Returns how often each answer came: the body
-- if its status was 200, and otherwise that status.
function Host:load(each, target, header)
  local port, counts = self.port, {}
  for _, answers in ipairs(support.finish_each(support.spawn_each(support.CROWD, function()
    local answers = {}
    for i = 1, each do
      local body, status = Host.receive(Host.send(port, target, header))
      answers[i] = status == 200 and body or status
    end
    return answers
  end))) do
    for _, answer in ipairs(answers) do counts[answer] = (counts[answer] or 0) + 1 end
  end
  return counts
end

return Host
