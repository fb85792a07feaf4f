--- Turns the arguments of tram.store into settings. No message here repeats any part of a URL,
--- since one that is malformed may have its password anywhere.

---@type table<string, any>, table<string, any>, table<string, any>, table<string, any>
local native, _, _, rock = ...
local tonumber = tonumber

--- It crosses to lanes with a store's handle.
---@class tram.redis.Settings
---@field address string  "host:port", or a path
---@field db string
---@field prefix string
---@field user? string
---@field password? string
---@field timeout number
---@field lease number

local function refuse(why) native.fail("bad argument #1 to 'store' (" .. why .. ")") end

local function unescape(text)
  if text:gsub("%%%x%x", ""):find("%", 1, true) then
    refuse "the URL has a '%' without two hexadecimal digits"
  end
  return (text:gsub("%%(%x%x)", function(digits) return string.char(tonumber(digits, 16)) end))
end

local function read_host(settings, rest)
  local authority, db = rest:match "^([^/]*)/?(.*)$"
  local credentials, place = authority:match "^(.*)@(.*)$"
  if credentials then
    local user, password = credentials:match "^([^:]*):(.*)$"
    if not user then refuse "the URL's password must follow a ':', with or without a user" end
    settings.user, settings.password = user ~= "" and unescape(user) or nil, unescape(password)
  end
  local host, port = (place or authority):match "^%[([%x:.]+)%](.*)$"
  if not host then host, port = (place or authority):match "^([%w_.-]+)(.*)$" end
  if not host then refuse "the URL has no host" end
  port = port == "" and 6379 or tonumber(port:match "^:(%d%d?%d?%d?%d?)$" or "0")
  if port < 1 or port > 65535 then refuse "the URL's port must be a number from 1 to 65535" end
  settings.address, settings.db = ("%s:%d"):format(host, port), db ~= "" and db or "0"
end

local function read_query(settings, query)
  for parameter in query:gmatch "[^&]+" do
    local name, value = parameter:match "^(%a+)=(.*)$"
    if name == "prefix" or name == "db" then
      settings[name] = unescape(value)
    elseif name == "timeout" or name == "lease" then
      settings[name] = tonumber(value) or 0
      if settings[name] <= 0 then refuse("the URL's " .. name .. " must be a number above 0") end
    else
      refuse "the URL has an unknown parameter; those are prefix, db, timeout and lease"
    end
  end
end

---@param url string
---@param options? table  which the binding has checked
---@return tram.redis.Settings
function rock.settings_of(url, options)
  local settings = { db = "0", prefix = "default", timeout = 10, lease = 5 }
  local scheme, rest, query = url:match "^(%a+)://([^?]*)%??(.*)$"
  if url:find "[%c#]" then refuse "the URL has a '#' or a control character; escape it with '%'" end
  if scheme == "redis" then
    if query:find "@" or rest:find "/.*@" then
      refuse "a '/' or '?' before the URL's '@', or an '@' after its host, must be escaped with '%'"
    end
    read_host(settings, rest)
  elseif scheme == "unix" then
    settings.address = unescape(rest)
    if not settings.address:find "^/[^%c]+$" or #settings.address > 103 then
      refuse "the URL must have a socket's absolute path, of at most 103 bytes"
    end
  else
    refuse(scheme == "rediss" and "TLS is not supported; use a tunnel"
      or "the URL must begin with redis:// or unix://")
  end
  read_query(settings, query)
  for name, value in next, options or {} do settings[name] = value end
  if not settings.db:find "^%d+$" then refuse "the URL's database must be a number" end
  settings.db = settings.db:match "^0*(%d+)$"
  if not settings.prefix:find "^[^{}]+$" then refuse "a prefix cannot be empty, or have a brace" end
  if settings.user and not settings.password then refuse "a user needs a password" end
  return settings
end
