-- The specs that nginx and HAProxy have in common. `start` returns a host that serves cases.lua.
local assert, busted = require "luassert", require "busted"
local Host = require "spec.hosts.host"
local CROWD = require("spec.lua.support").CROWD

local servers = {}

local function await_answer(host, target, answer)
  Host.await(function() return host:get(target) == answer end, target .. " to give " .. answer)
end

-- Returns the connection once its request is blocked, as the `count`th.
local function block(host, target, count)
  local client = Host.send(host.port, target)
  await_answer(host, "/waiters", tostring(count))
  return client
end

function servers.with_adapter(start, reload_signal, stop_signal)
  local host
  busted.before_each(function() host = start() end)
  busted.after_each(function() host:remove() end)

  busted.it("parks a request alone, and wakes it or times it out", function()
    local client = block(host, "/take", 1)
    assert.same({ timeout = 5 * CROWD }, host:load(5, "/timeout"))
    host:get "/put"
    assert.equal("item", Host.receive(client))
  end)

  for _, case in ipairs { "with", "defer" } do
    busted.it("loses no update that is made in turn by " .. case, function()
      assert.same({ done = 25 * CROWD }, host:load(25, "/" .. case))
      assert.equal(tostring(25 * CROWD), host:get "/count")
    end)
  end

  busted.it("lets generators and tasks block", function()
    assert.same({ timeout = CROWD }, host:load(1, "/generator"))
    assert.equal("item", host:get "/shared_with_generator")
    assert.same({ ["42"] = 25 * CROWD }, host:load(25, "/tasks"))
  end)

  busted.it("refuses the host's sleep in a task, and a wait that cannot yield", function()
    assert.not_equal("returned", host:get "/nap_in_task")
    assert.matches("cannot suspend", (host:get "/cannot_yield"))
    assert.equal("0", host:get "/waiters")
  end)

  busted.it("releases the locks of a request that ends", function()
    assert.same({ ["true"] = 5 * CROWD }, host:load(5, "/keep_lock"))
  end)

  busted.it("gives up the waits and locks of a request that is aborted", function()
    block(host, "/hold_and_take", 1):close()
    await_answer(host, "/waiters", "0")
    await_answer(host, "/is_free", "true")

    block(host, "/hold_in_task", 2):close()
    await_answer(host, "/waiters", "0")
    await_answer(host, "/is_free", "true")

    local first, second = block(host, "/wait", 1), block(host, "/wait", 2)
    first:close()
    await_answer(host, "/waiters", "1")
    host:get "/notify"
    assert.equal("notified", Host.receive(second))

    local napping = Host.send(host.port, "/hold_and_nap")
    await_answer(host, "/count", "-1")
    local next_in_line = block(host, "/with", 1)
    napping:close()
    assert.equal("done", Host.receive(next_in_line))

    block(host, "/take", 1):close()
    await_answer(host, "/waiters", "0")
    assert.equal(0, host:stop(stop_signal))
  end)

  busted.it("reloads and stops, though a background job and a task wait for ever", function()
    for _, signal in ipairs { reload_signal, reload_signal, stop_signal } do
      assert.same({ ["42"] = 25 * CROWD }, host:load(25, "/job"))
      assert.same({ "started", "started" }, { host:get "/background", (host:get "/linger") })
      await_answer(host, "/waiters", "2")
      if signal == stop_signal then assert.equal(0, host:stop(signal)) else host:reload(signal) end
    end
    assert.not_matches("exited [a-z ]+ [1-9]", host:log())
  end)

  return function() return host end
end

function servers.without_adapter(start)
  local host
  busted.before_each(function() host = start() end)
  busted.after_each(function() host:remove() end)

  for _, case in ipairs { "with", "defer" } do
    busted.it("refuses the second request in " .. case .. ", and loses no update", function()
      local answers = host:load(25, "/" .. case)
      assert.equal(tostring(answers.done), host:get "/count")
      answers.done = nil
      assert.is_not_nil(next(answers))
      for answer in pairs(answers) do assert.matches("tram.nginx, tram.haproxy", answer) end
    end)
  end

  busted.it("shares a lock between a generator and its resumer", function()
    assert.equal("item", host:get "/shared_with_generator")
  end)

  busted.it("runs tasks, but refuses the host's sleep in one", function()
    assert.equal("42", host:get "/tasks")
    assert.not_equal("returned", host:get "/nap_in_task")
  end)
end

return servers
