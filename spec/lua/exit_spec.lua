-- However a script ends, and whatever its lanes are doing, the process exits with the right status.
local support = require "spec.lua.support"

-- Source for lanes that never end. Each calls `started` just before it settles down.
local activities = {
  ["blocked"] = {
    "started() tram.queue():take()",
    "started() tram.sleep(3600)",
    "started() tram.atomic(function() return tram.var():get() or tram.retry() end)",
    "local child = tram.spawn(tram.sleep, 3600) started() child:join()",
  },
  ["computing"] = {
    "started() while true do end",
    "started() tram.atomic(function() shared:add(1) while true do end end)",
  },
  ["busy with Tram"] = {
    "started() while true do shared:add(1) end",
    "local q = tram.queue() started() while true do q:put { tram.var {} } q:take() end",
    "started() while true do tram.spawn(function() end):join() end",
  },
  ["unwilling to stop"] = {
    "started() while true do pcall(tram.sleep, 3600) end",
    "started() coroutine.wrap(function() while true do end end)()",
    "started() string.find(('a'):rep(100), ('a*'):rep(100) .. 'b')",
  },
}

local function script_with(lanes, ending)
  local lines = {
    "local tram = require 'tram'",
    "local shared, starts = tram.var(0), tram.queue()",
    "local function started() starts:put(true) end",
  }
  for _, source in ipairs(lanes) do
    lines[#lines + 1] = ("tram.spawn(function() %s end) starts:take()"):format(source)
  end
  return table.concat(lines, "\n") .. "\nio.write 'output'\n" .. ending
end

for activity, lanes in pairs(activities) do
  describe("a script with lanes that are " .. activity, function()
    it("exits with 0 when it ends", function()
      assert.same({ 0, "output", "" }, { support.run_script(script_with(lanes, "")) })
    end)

    it("exits with 1, and only its own error, when it fails", function()
      local status, stdout, stderr = support.run_script(script_with(lanes, "error 'broken'"))
      assert.same({ 1, "output" }, { status, stdout })
      assert.matches("^[^\n]*broken\n", stderr)
      assert.not_matches("lane", stderr)
    end)

    for _, call in ipairs { "os.exit(3)", "os.exit(3, true)" } do
      it("exits with the status of " .. call, function()
        assert.same({ 3, "output", "" }, { support.run_script(script_with(lanes, call)) })
      end)
    end
  end)
end

describe("a script", function()
  for name, ending in pairs {
    ["inside a transaction"] = "tram.atomic(function() shared:add(1) os.exit(3, true) end)",
    ["from a lane"] = "tram.spawn(function() os.exit(3) end):join()",
    ["from a lane that closes its state"] = "tram.spawn(function() os.exit(3, true) end):join()",
  } do
    it("can call os.exit " .. name, function()
      local source = script_with(activities.blocked, ending)
      assert.same({ 3, "output", "" }, { support.run_script(source) })
    end)
  end

  it("can end before its lanes have begun", function()
    for _ = 1, 5 do
      assert.same({ 0, "", "" }, { support.run_script [[
        local tram = require "tram"
        for _ = 1, 10 do tram.spawn(function() tram.sleep(3600) end) end
      ]] })
    end
  end)
end)
