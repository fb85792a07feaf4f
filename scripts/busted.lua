-- busted, under whichever interpreter runs this file. Its own command picks a Lua for itself, and
-- on Debian that is 5.1. The last argument is the spec.
--
-- It may be a busted that was installed for an older Lua (see `find-lua path`), so this supplies
-- what that lacks.
local searchers = rawget(package, "searchers") or rawget(package, "loaders")

-- As much of three C modules as busted needs to run one file.
local STAND_INS = {
  ["system.core"] = { gettime = os.time, monotime = os.time },
  ["term.core"] = { isatty = function() return false end },
  lfs = {
    currentdir = function() return "." end,
    chdir = function() return true end,
    attributes = function(path)
      local file = io.open(path)
      return file and file:close() and "file"
    end,
  },
}
searchers[#searchers + 1] = function(name)
  return STAND_INS[name] and function() return STAND_INS[name] end
end

-- From Lua 5.5 on a loop's variable is constant, and busted and Penlight assign to some.
if not load "for key in next, {} do key = 1 end" then
  table.insert(searchers, 2, function(name)
    local path = (name:find "^busted%." or name:find "^pl%.") and
                 package.searchpath(name, package.path)
    if not path or loadfile(path) then return end
    local file = assert(io.open(path))
    local source = file:read("*a"):gsub("for ([%w_, ]+) in [^\n]- do%f[%s]", "%0 local %1 = %1;")
    file:close()
    return assert(load(source, "@" .. path))
  end)
end

-- busted's TAP output fails on a syntax error without showing it.
assert(loadfile(arg[#arg]))

require "busted.runner" { standalone = false }
