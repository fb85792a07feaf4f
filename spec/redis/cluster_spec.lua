local Server = require "spec.redis.server"
local process = require "redis_process"
local support = require "spec.lua.support"
local tram = require "tram"

local nodes = {}

local function epoch_of(node) return node:call("CLUSTER", "INFO"):match "current_epoch:(%d+)" end

local function until_agreed(slot, owner)
  for _, node in ipairs(nodes) do
    Server.eventually("the nodes to agree", function()
      local info = node:call("CLUSTER", "INFO")
      if not info:find "cluster_state:ok" or epoch_of(node) ~= epoch_of(owner) then return false end
      for _, range in ipairs(node:call("CLUSTER", "SLOTS")) do
        if range[1] <= slot and slot <= range[2] then return range[3][2] == owner.port end
      end
    end)
  end
end

setup(function()
  for i = 1, 3 do
    local bus = process.reserve_port()
    -- However slow the machine is, no node is to be taken for failed.
    nodes[i] = Server.new("--cluster-enabled yes --cluster-node-timeout 120000 " ..
                          "--cluster-port " .. bus)
    nodes[i].id, nodes[i].bus = nodes[i]:call("CLUSTER", "MYID"), bus
    nodes[i]:call("CLUSTER", "SET-CONFIG-EPOCH", i)
    nodes[i]:call("CLUSTER", "ADDSLOTSRANGE", (i - 1) * 6000, math.min(i * 6000 - 1, 16383))
    for j = 1, i - 1 do
      nodes[i]:call("CLUSTER", "MEET", "127.0.0.1", nodes[j].port, nodes[j].bus)
    end
  end
  until_agreed(16383, nodes[3])
end)

teardown(function()
  for _, node in ipairs(nodes) do node:remove() end
end)

--- A new store, opened at a node that does not have it; its hash; and a function that moves its
--- slot to the next node, calling `between` after each step.
local function open()
  local url, hash = nodes[1]:url()
  local slot = nodes[1]:call("CLUSTER", "KEYSLOT", hash)
  local place = math.floor(slot / 6000) + 1
  local store = tram.store((url:gsub(":%d+", ":" .. nodes[place % 3 + 1].port, 1)))
  return store, hash, function(between)
    local from, to, third = nodes[place], nodes[place % 3 + 1], nodes[(place + 1) % 3 + 1]
    place = place % 3 + 1
    assert.same({ hash }, from:call("CLUSTER", "GETKEYSINSLOT", slot, 10))
    to:call("CLUSTER", "SETSLOT", slot, "IMPORTING", from.id)
    from:call("CLUSTER", "SETSLOT", slot, "MIGRATING", to.id)
    between(from)
    from:call("MIGRATE", "127.0.0.1", to.port, hash, 0, Server.PATIENCE * 1000)
    between()
    for _, node in ipairs { to, from, third } do
      node:call("CLUSTER", "SETSLOT", slot, "NODE", to.id)
    end
    until_agreed(slot, to)
    between(to)
  end, nodes[place]
end

describe("a store in a Cluster", function()
  it("loses and repeats nothing while its slot goes round the nodes", function()
    local store, _, move = open()
    local from, to, t, stop = store:queue("from", 2), store:queue("to", 2), store:table "t",
      tram.var()
    local producer = tram.spawn(function()
      local sent = 0
      while not stop:get() do sent = from:put(sent + 1) and sent + 1 end
      from:close()
      return sent
    end)
    local function pass()
      local item = from:take()
      if not item then return to:close() end
      t[item % 5] = (t[item % 5] or 0) + 1
      return to:put(item)
    end
    local movers = support.spawn_each(2, function() while tram.atomic(pass) do end end)
    local received = 0
    for _ = 1, 3 do
      move(function()
        for _ = 1, 20 do
          received = received + 1
          assert.equal(received, to:take(support.PATIENCE))
        end
      end)
    end
    stop:set(true)
    for item in to:each() do
      received = received + 1
      assert.equal(received, item)
    end
    support.finish_each(movers)
    assert.same({ received, received },
      { support.finish(producer), t[0] + t[1] + t[2] + t[3] + t[4] })
  end)

  it("wakes one that has slept through a move", function()
    local store, hash, move, owner = open()
    local queue = store:queue "q"
    local lane = tram.spawn(queue.take, queue)
    owner:until_watched(hash, "o:q")
    move(function() end)
    Server.eventually("the sleeper to leave the old node", function()
      return owner:call("PUBSUB", "NUMSUB", hash)[2] == 0
    end)
    queue:put "moved"
    assert.equal("moved", support.finish(lane))
  end)
end)
