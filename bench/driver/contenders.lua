--- Who can be measured on this machine, and by which command.
local shell = require "driver.shell"

--- One installed version of a contender.
---@class bench.Program
---@field label string
---@field command fun(workload: string): string

local PROBE_LIMIT = 10

local function exists(path)
  local file = io.open(path)
  return file ~= nil and file:close()
end

---@param options bench.Options
---@return fun(contender: string): bench.Program[], string  its versions, and the contender's name
return function(options)
  local function c_program(name)
    local path = options.build .. "/bench/" .. name
    return function(workload) return shell.quote(path) .. " " .. workload end, path
  end

  local function lua_program(name, directory, lua, build)
    local main = shell.quote(options.here .. "/lua/main.lua")
    local path = shell.quote("path=" .. (build or options.build) .. "/bench:" .. directory)
    return function(workload)
      return table.concat({ lua or options.lua, main, name, workload, path }, " ")
    end
  end

  local function on_engine(name)
    local prefix, command = "env TRAM_ENGINE=" .. name .. " ", c_program("memory-safe")
    return {
      label = name,
      command = function(workload) return prefix .. command(workload) end,
    }
  end

  local function if_built(name)
    return function(label)
      local command, path = c_program(name)
      return exists(path) and { { label = label, command = command } } or {}
    end
  end

  local function find_stms()
    local programs = if_built("memory-tinystm")("TinySTM")
    programs[#programs + 1] = if_built("memory-2plsf")("2PLSF")[1]
    return programs
  end

  local function on_luajit(ffi)
    return function(label)
      local build = options.build .. "/luajit"
      local lua = ("env TRAM_FFI=%d %s"):format(ffi, options.luajit)
      local program = { label = label, command = lua_program("tram", build, lua, build) }
      return exists(build .. "/tram.so") and { program } or {}
    end
  end

  local function in_nginx(how)
    return function(label)
      local build = options.build .. "/luajit"
      local start = shell.quote(options.here .. "/nginx/run") .. " " .. shell.quote(build)
      local is_there = exists(build .. "/tram.so")
        and shell.run("sh -c 'command -v wrk'", PROBE_LIMIT)
        and exists "/usr/lib/nginx/modules/ngx_http_lua_module.so"
      local function command(workload) return table.concat({ start, how, workload }, " ") end
      return is_there and { { label = label, command = command } } or {}
    end
  end

  local function find_lanes(label)
    local directories, programs = {}, {}
    for directory in (os.getenv("LANES_PATH") or ""):gmatch("[^:]+") do
      directories[#directories + 1] = directory
    end
    for _, directory in ipairs(#directories > 0 and directories or { "" }) do
      local command = lua_program("lanes", directory)
      local version, problem = shell.run(command("version"), PROBE_LIMIT)
      if version then
        programs[#programs + 1] = { label = label .. " " .. version, command = command }
      elseif directory ~= "" then
        io.stderr:write("LANES_PATH: LuaLanes does not load from ", directory, ": ", problem, "\n")
      end
    end
    return programs
  end

  local function find_cqueues(label)
    local is_there = shell.run(options.lua .. " -l cqueues -v", PROBE_LIMIT)
    return is_there and { { label = label, command = lua_program("empty", "") } } or {}
  end

  local function on_redis(name)
    return function(label)
      local is_there = exists(options.build .. "/tram/redis.so")
        and shell.run("redis-server --version", PROBE_LIMIT)
      return is_there and { { label = label, command = lua_program(name, options.build) } } or {}
    end
  end

  -- Those with a `command` are always there. The others `find` their versions, if any.
  local contenders = {
    tram = { label = "Tram", command = lua_program("tram", options.build) },
    ffi = { label = "Tram on LuaJIT", find = on_luajit(1) },
    ["no-ffi"] = { label = "Tram on LuaJIT", find = on_luajit(0) },
    empty = { label = "empty calls", command = lua_program("empty", "") },
    cqueues = { label = "cqueues", find = find_cqueues },
    lanes = { label = "LuaLanes", find = find_lanes },
    ["nginx-park"] = { label = "tram.nginx", find = in_nginx "park" },
    ["nginx-block"] = { label = "blocking", find = in_nginx "block" },
    store = { label = "Tram", find = on_redis "store" },
    hiredis = { label = "plain commands", find = on_redis "hiredis" },

    safe = { label = "Tram", command = c_program("memory-safe") },
    nopriv = { label = "Tram", command = c_program("memory-nopriv") },
    lazy = on_engine("lazy"),
    eager = on_engine("eager"),
    norec = on_engine("norec"),
    htm = on_engine("htm"),
    mutex = { label = "one mutex", command = c_program("memory-mutex") },
    libitm = { label = "libitm", find = if_built("memory-libitm") },
    itm = { label = "tram-itm", find = if_built("memory-itm") },
    tinystm = { label = "TinySTM", find = if_built("memory-tinystm") },
    ["best-stm"] = { label = "TinySTM or 2PLSF", find = find_stms },

    retry = { label = "Tram", command = c_program("buffer-retry") },
    await = { label = "Tram", command = c_program("buffer-await") },
    waitpred = { label = "Tram", command = c_program("buffer-waitpred") },
    restart = { label = "Tram", command = c_program("buffer-restart") },
    ["cond-tx"] = { label = "Tram", command = c_program("buffer-cond-tx") },
    ["cond-mutex"] = { label = "Tram", command = c_program("buffer-cond-mutex") },
    builtin = { label = "Tram", command = c_program("buffer-builtin") },
    pthreads = { label = "pthreads", command = c_program("buffer-pthreads") },

    defer = { label = "Tram", command = c_program("files-defer") },
    irrevocable = { label = "Tram", command = c_program("files-irrevocable") },
    coarse = { label = "coarse lock", command = c_program("files-coarse") },
    fine = { label = "fine locks", command = c_program("files-fine") },

    ordered = { label = "Tram", command = c_program("ordered") },
    ["plain-loop"] = { label = "plain loop", command = c_program("ordered") },

    ["dedup-defer"] = { label = "Tram", command = c_program("dedup-defer") },
    ["dedup-locks"] = { label = "fine locks", command = c_program("dedup-locks") },
  }

  return function(name)
    local contender = assert(contenders[name], name)
    contender.programs = contender.programs
      or (contender.find and contender.find(contender.label))
      or { { label = contender.label, command = contender.command } }
    return contender.programs, contender.label
  end
end
