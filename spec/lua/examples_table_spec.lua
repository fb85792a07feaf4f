local tram = require "tram"
local support = require "spec.lua.support"

local error, finish = error, support.finish

describe("examples/bank.lua", function()
  it("passes every audit, and refuses some transfers", function()
    local status, stdout, stderr = support.run_file("examples/bank.lua", 4, 5000)
    assert.same({ 0, "" }, { status, stderr })
    local made, refused = stdout:match "^(%d+) transfers made, ([1-9]%d*) refused\n"
    assert.equal(20000, made + refused)
    assert.matches("\n%d+ audits, each of which found 10000\n$", stdout)
  end)

  it("refuses a count that is not one", function()
    local status, _, stderr = support.run_file("examples/bank.lua", "many")
    assert.equal(2, status)
    assert.matches("usage", stderr)
  end)
end)

describe("examples/cache.lua", function()
  local cached = require "examples.cache"
  local orders, computations, get

  -- Each computation of "slow" does as the next order says.
  before_each(function()
    local queue, count = tram.queue(), tram.var(0)
    orders, computations = queue, count
    get = cached(function(key)
      count:add(1)
      if key ~= "slow" then return key end
      local order = queue:take()
      if order == "fail" then error("failed", 0) end
      return order
    end)
  end)

  -- The first computes, and the others wait for it.
  local function start_askers()
    local lanes = {}
    for i = 1, 4 do lanes[i] = support.sleeper(get, "slow") end
    return table.remove(lanes, 1), lanes
  end

  it("counts primes once for eight lanes", function()
    assert.same({ 0, ("168 1229 9592\n"):rep(8) .. "24 requests, 3 computations\n", "" },
                { support.run_file "examples/cache.lua" })
  end)

  it("has one lane compute while the others wait, and serves other keys meanwhile", function()
    local first, others = start_askers()
    assert.same({ false, false }, { get(false), get(false) })
    orders:put { 42 }
    assert.same({ 42 }, finish(first))
    assert.same({ { 42 }, { 42 }, { 42 } }, support.finish_each(others))
    assert.equal(2, computations:get())
  end)

  for name, stop in pairs {
    fails = function() orders:put "fail" end,
    ["is cancelled"] = function(lane) lane:cancel() end,
  } do
    it("has one waiter take over from a computation that " .. name, function()
      local first, others = start_askers()
      stop(first)
      assert.is_false((first:join(support.PATIENCE)))
      orders:put "second"
      assert.same({ "second", "second", "second" }, support.finish_each(others))
      assert.equal(2, computations:get())
    end)
  end
end)
