--- Makes a lane's luv or cqueues loop heed its cancellation. Once the lane is cancelled, running
--- either loop does what is ready, and raises instead of sleeping, as a Tram call would.

---@type table<string, any>, table<string, any>
local native, exports = ...
local error, pcall, type, running = error, pcall, type, coroutine.running
local must_stop = native.must_stop

local adapt = {}

function adapt.luv(uv)
  local run, walk, loop_close = uv.run, uv.walk, uv.loop_close
  local doorbell ---@type any  a handle that the program never sees, and that keeps no loop alive

  -- With luv's own handling of errors, nothing may be raised until the loop returns.
  local is_guarded = native.take_callbacks(run)
  local function run_shielded(mode)
    native.shield(1)
    local ok, alive = pcall(run, mode)
    native.shield(-1)
    if not ok then error(alive, 0) end
    return alive
  end

  local function on_cancel()
    doorbell:stop()
    if must_stop() or not is_guarded then uv.stop() end
  end

  function uv.run(mode)
    if not doorbell then
      doorbell = uv.new_socket_poll(native.cancel_fd())
      doorbell:unref()
    end
    doorbell:start("r", on_cancel)
    local alive = (is_guarded and run or run_shielded)(mode)
    if must_stop() and (alive or native.is_pending()) then native.raise_cancelled() end
    return alive
  end

  function uv.walk(visit)
    return walk(function(handle)
      if handle ~= doorbell then visit(handle) end
    end)
  end

  function uv.loop_close()
    if doorbell then
      doorbell:close()
      doorbell = nil
      run "nowait"
    end
    return loop_close()
  end
end

function adapt.cqueues(cqueues)
  local step, wrap, attach

  --- A cancellation that a coroutine raised would only be one of `step`'s results.
  local function after_step(would_sleep, ok, ...)
    if (would_sleep or not ok) and must_stop() then native.raise_cancelled() end
    return ok, ...
  end

  step = cqueues.interpose("step", function(self, timeout)
    if cqueues.running() or self:empty() then return after_step(false, step(self, timeout)) end
    local seconds = self:timeout()
    if type(timeout) == "number" and timeout == timeout and not (seconds and seconds < timeout) then
      seconds = timeout
    end
    local would_sleep = not seconds or seconds > 0
    if would_sleep and (must_stop() or not native.is_cancelled()) then
      native.wait(self:pollfd(), native.cancel_fd(), seconds)
      timeout = 0
    end
    return after_step(would_sleep, step(self, timeout))
  end)

  local function followed(f, ...)
    native.follow((running()))
    return f(...)
  end

  wrap = cqueues.interpose("wrap", function(self, f, ...)
    if type(f) ~= "function" then return wrap(self, f, ...) end
    return wrap(self, followed, f, ...)
  end)

  attach = cqueues.interpose("attach", function(self, co)
    native.follow(co)
    return attach(self, co)
  end)
end

local adapted = setmetatable({}, { __mode = "k" })

--- A value is about to be stored in package.loaded. It may be a stub, or have been there before.
---@param name "luv"|"cqueues"
---@param module any
function exports.notice(name, module)
  if type(module) ~= "table" or adapted[module] then return end
  if rawget(module, name == "luv" and "new_poll" or "interpose") then adapt[name](module) end
  adapted[module] = true
end
