-- No lane is started here, since that would cut a child off.
local Server = require "spec.redis.server"
local process = require "redis_process"
local support = require "spec.lua.support"
local tram = require "tram"

local server

setup(function() server = Server.new() end)
teardown(function() server:remove() end)

local function in_child(f)
  local pid = process.fork()
  if pid > 0 then return pid end
  local ok, problem = pcall(f)
  if not ok then io.stderr:write(tostring(problem), "\n") end
  process.exit(ok and 0 or 1)
end

describe("after a fork", function()
  it("parent and children use the same handles, and each commit counts once", function()
    local store = server:store()
    local var, queue, children = store:var("v", 0), store:queue("q", 1), {}
    assert.same({ nil, "timeout" }, { queue:take(support.BRIEF) }) -- which starts the poller
    for i = 1, 3 do
      children[i] = in_child(function()
        for _ = 1, 30 do queue:put(var:add(1)) end
      end)
    end
    local sum = 0
    for _ = 1, 90 do sum = sum + queue:take(support.PATIENCE) end
    for _, child in ipairs(children) do assert.equal(0, process.wait(child)) end
    assert.same({ 90, 90 * 91 / 2 }, { var:get(), sum })
  end)

  it("a task that was asleep is woken in both", function()
    local store, hash = server:store()
    local var = store:var("v", 0)
    tram.run(function()
      local task = tram.go(var.wait_until, var, ">", 0)
      server:until_watched(hash, "o:v")
      local child = in_child(function() assert(select(2, task:join(support.PATIENCE)) == 1) end)
      var:set(1)
      assert.same({ true, 1 }, { task:join(support.PATIENCE) })
      assert.equal(0, process.wait(child))
    end)
  end)
end)
