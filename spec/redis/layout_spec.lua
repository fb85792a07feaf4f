-- The stored bytes. Every later release must read what is pinned here: add to it, and change
-- nothing.
local Server = require "spec.redis.server"
local programs = require "spec.history.programs"
local redis = require "tram.redis"
local support = require "spec.lua.support"
local tram = require "tram"
local error_of = support.error_of

local server

setup(function() server = Server.new() end)
teardown(function() server:remove() end)

local VERSION_1 = {
  format = "1", clock = "9",
  about = "A store of Tram's, whose docs/layout.md describes the fields of this hash.",
  ring = "1", ["r:1"] = "c:ID", ["c:ID"] = "9 9 done ",
  ["o:total"] = "v\205\1\44",
  ["o:jobs"] = "q5 1 3 1", ["i:1:jobs"] = "\129\162id\2", ["i:2:jobs"] = "\146\195\163end",
  ["o:a:b"] = "t", ["n:a:b"] = "2", ["e:a:b"] = "c:ID 8",
  ["k:3:a:b\163key"] = "\203\63\248\0\0\0\0\0\0", ["p:3:a:b\163key"] = "2",
  ["s:3:a:b2"] = "\163key",
  ["k:3:a:b\7"] = "\194", ["p:3:a:b\7"] = "1", ["s:3:a:b1"] = "\7",
}

local function plant(hash, fields)
  for field, value in pairs(fields) do server:call("HSET", hash, field, value) end
end

describe("version 1 of the layout", function()
  it("is what is written", function()
    local store, hash = server:store()
    store:var("total", 300)
    local jobs, t = store:queue("jobs", 5), store:table "a:b"
    jobs:put_all { 1, { id = 2 }, { true, "end" } }
    jobs:take()
    t[7] = false
    t.key = 2
    t.key = 1.5
    jobs:close()
    local fields = {}
    for field, value in pairs(server:fields(hash)) do
      fields[field:gsub("^c:%x+$", "c:ID")] = value:gsub("^c:%x+", "c:ID")
    end
    assert.same(VERSION_1, fields)
  end)

  it("is read", function()
    local store, hash = server:store()
    plant(hash, VERSION_1)
    assert.equal(301, store:var("total"):add(1))
    assert.same({ nil, "closed" }, { store:queue("jobs"):put(1) })
    assert.same({ { id = 2 }, { true, "end" } }, store:queue("jobs"):drain())
    assert.same({ key = 1.5, [7] = false }, tram.snapshot(store:table "a:b"))
  end)

  it("has these topics", function()
    local store, hash = server:store()
    local t = store:table "t"
    local lane = tram.spawn(tram.atomic, function()
      return t.key or tram.count(t) > 5 or tram.retry()
    end)
    for _, topic in ipairs { "b:244:t", "n:t", "o:t", "l:t" } do
      server:until_watched(hash, topic)
    end
    t.key = 1
    assert.equal(1, support.finish(lane))
  end)

  it("has one topic, shared with others, for a name that has no object", function()
    local store, hash = server:store()
    store:var "other"
    local lane = tram.spawn(tram.atomic, function()
      return store:var("v", 0):wait_until(">", 0)
    end)
    server:until_watched(hash, "a:118")
    for field in pairs(server:fields(hash)) do assert.not_matches("^w:[^a]", field) end
    store:var("v", 1)
    assert.equal(1, support.finish(lane))
    assert.is_nil(server:fields(hash)["w:a:118"])
  end)

  it("has these bytes for values", function()
    for bytes, value in pairs {
      ["\127"] = 127, ["\224"] = -32, ["\204\128"] = 128, ["\208\223"] = -33, ["\160"] = "",
      ["\206\0\1\0\0"] = 65536, ["\207\0\0\0\1\0\0\0\0"] = 4294967296, ["\144"] = {},
      ["\211\255\255\255\255\127\255\255\255"] = -2147483649, ["\129\2\195"] = { [2] = true },
      ["\217\32" .. ("\0"):rep(32)] = ("\0"):rep(32),
      ["\218\1\0" .. ("x"):rep(256)] = ("x"):rep(256),
      ["\203\255\240\0\0\0\0\0\0"] = -math.huge,
    } do
      assert.equal(bytes, redis.encode(value))
      assert.same({ true, value }, { redis.decode(bytes) })
    end
    assert.same({ true, { "b", 1.5, 1 } },
      { redis.decode "\220\0\3\196\1b\202\63\192\0\0\209\0\1" })
  end)
end)

describe("a commit", function()
  it("that saw all of a table conflicts, though the clock has been turned back", function()
    local store, hash = server:store()
    local t = store:table "t"
    t.kept = 1
    local before, path = server:fields(hash), server.path
    t.lost = 1
    local error, pairs, require = error, pairs, require -- or busted's globals would cross too
    local fail_over = support.interference(function()
      local socket = require("tram.redis").connect(path)
      socket:send { "DEL", hash }
      if not socket:receive(60) then error "no reply" end
      for field, value in pairs(before) do
        socket:send { "HSET", hash, field, value }
        if not socket:receive(60) then error "no reply" end
      end
      t.new = 1
    end)
    tram.atomic(function()
      local copy = tram.snapshot(t)
      fail_over()
      t.copy = copy
    end)
    assert.same({ kept = 1, new = 1 }, tram.snapshot(t.copy))
  end)

  it("with an unknown effect is refused whole", function()
    local store, hash = server:store()
    store:queue "q"
    local before = server:fields(hash)
    local ok, problem = server:try("EVAL", support.read_file "csrc/redis/server.lua", 1, hash,
                                   "commit", before["r:1"], 99, "", "sort", "o:q", "")
    assert.matches("unknown effect", ok or problem)
    assert.same(before, server:fields(hash))
  end)
end)

describe("a newer layout", function()
  it("is refused, and left as it is", function()
    local store, hash, url = server:store()
    local queue, var = store:queue "q", store:var("v", 0)
    server:call("HSET", hash, "format", "2")
    local before = server:fields(hash)
    for _, call in ipairs {
      { tram.store, url }, { queue.put, queue, 1 }, { queue.take, queue }, { var.get, var },
      { var.set, var, 1 }, { store.table, store, "t" }, { store.delete, store, "v" },
    } do
      assert.matches("has version 2, and this tram-redis knows only version 1",
                     error_of(support.unpack(call)), 1, true)
    end
    assert.same(before, server:fields(hash))
  end)
end)

describe("the server's metadata", function()
  it("is bounded, however many clients there have been", function()
    local store, hash = server:store()
    local var = store:var("v", 0)
    local socket = redis.connect(server.path)
    local digest = server:call("SCRIPT", "LOAD", support.read_file "csrc/redis/server.lua")
    for i = 1, 9000 do
      socket:send { "EVALSHA", digest, "1", hash, "enroll", "c:" .. i }
      assert(socket:receive(Server.PATIENCE))
    end
    assert.equal(2 * 4096 + 5, server:call("HLEN", hash))
    assert.equal(1, var:add(1))
  end)

  it("keeps no large item that has been taken", function()
    local store, hash = server:store()
    local queue, item = store:queue "q", ("x"):rep(5000)
    queue:put(item)
    assert.equal(item, support.finish(tram.spawn(queue.take, queue)))
    for _, value in pairs(server:fields(hash)) do assert.is_true(#value < 100) end
  end)

  it("goes with its object", function()
    local store, hash = server:store()
    store:delete "nothing"
    tram.atomic(function() store:var("v", 1) end)
    store:delete "v"
    local before = server:call("HLEN", hash)
    local queue, t = store:queue "q", store:table "t"
    queue:put_all { 1, 2 }
    for i = 1, 20 do t[i] = i end
    for i = 1, 20, 3 do t[i] = nil end
    tram.within(support.BRIEF, function() return t.absent or #queue > 2 or tram.await(t) end)
    assert.same({ true, true }, { store:delete "q", store:delete "t" })
    assert.equal(before, server:call("HLEN", hash))
  end)
end)

describe("names and values", function()
  it("are data, whatever is in them", function()
    local store, hash = server:store()
    local odd = { "", "a b", "\0", "\r\n*1\r\n$8\r\nFLUSHALL\r\n", "%s%n", "']]; error() --", "1:a",
      "{x}" }
    for _, name in ipairs(odd) do
      for _, key in ipairs(odd) do store:table(name)[key] = name .. key end
    end
    for _, name in ipairs(odd) do
      local copy = tram.snapshot(store:table(name))
      for _, key in ipairs(odd) do assert.equal(name .. key, copy[key]) end
      assert.same({ #odd, true }, { tram.count(store:table(name)), store:delete(name) })
      assert.equal(name, store:queue(name):put(name) and store:queue(name):take())
    end
    assert.equal(1, server:call("EXISTS", hash))
  end)

  it("are refused, with the path, unless they are plain data of a bounded size", function()
    local store = server:store()
    local queue, cycle, deep, wide = store:queue "q", {}, {}, { ("x"):rep(100) }
    cycle.next = { cycle }
    for _ = 1, 200 do deep = { deep } end
    for _ = 1, 60 do wide = { wide, wide } end
    for message, value in pairs {
      ["it is a function"] = print, [".a[2] is a function"] = { a = { 1, function() end } },
      ["Tram object"] = { queue }, ["coroutine"] = coroutine.create(function() end),
      [".next[1] makes a cycle"] = cycle, ["metatable"] = setmetatable({}, {}),
      ["has a key"] = { [{}] = 1 }, ["200 tables deep"] = deep, ["16 MiB"] = wide,
    } do
      assert.matches(message, error_of(queue.put, queue, value), 1, true)
    end
    assert.matches("a key of a remote table", error_of(function() store:table("t")[print] = 1 end))
    local largest = ("x"):rep(2 ^ 24 - 5)
    assert.is_true(queue:put(largest) and queue:take() == largest and #queue == 0)
  end)
end)

describe("damage", function()
  it("to an item is an error, and the item stays until it is discarded", function()
    local store, hash = server:store()
    local queue = store:queue "q"
    for round, bytes in ipairs { "\27Lua", "\192", "\221\255\255\255\255", "huge" } do
      queue:put_all { "good", "bad", "after" }
      local field = ("i:%d:q"):format(3 * round - 2)
      server:call("HSET", hash, field, bytes == "huge" and ("\1"):rep(2 ^ 24 + 1e5) or bytes)
      server:call("HINCRBY", hash, "clock", 1)
      assert.matches("damaged", error_of(queue.drain, queue))
      assert.equal("good", queue:take())
      local function take_in_body() tram.atomic(queue.take, queue) end
      for _, take in ipairs { queue.take, queue.peek, take_in_body } do
        assert.matches("queue 'q' is damaged", error_of(take, queue))
      end
      assert.same({ 2, true, "after" }, { #queue, queue:discard(), queue:take() })
    end
  end)

  it("to a var is an error until it is set", function()
    local store, hash = server:store()
    local var = store:var "v"
    for _, head in ipairs { "v", "v" .. ("\1"):rep(2 ^ 24 + 1e5) } do
      server:call("HSET", hash, "o:v", head)
      assert.matches("var 'v' is damaged", error_of(var.get, var))
      var:set(1)
      assert.equal(1, var:get())
    end
  end)

  it("to any field gives a result or an error, and no hang", function()
    local CALLS = {
      function(s) return s:var("total"):add(1) end,
      function(s) return s:queue("jobs"):take(0), s:queue("jobs"):put(1, 0) end,
      function(s) return s:queue("jobs"):drain(), #s:queue "jobs" end,
      function(s) return tram.snapshot(s:table "a:b") end,
      function(s) return tram.count(s:table "a:b"), #s:table "a:b" end,
      function(s) s:table("a:b").key = nil end,
      function(s) return s:delete "jobs", s:delete "a:b" end,
    }
    local errors = 0
    local DAMAGES = { "", "\193", "-1", "99999999999", "q0 0 99999999999 0", "q1 5 2 0" }
    for _, field in ipairs {
      "clock", "ring", "reserved", "o:total", "l:total", "o:jobs", "i:1:jobs", "o:a:b", "n:a:b",
      "e:a:b", "s:3:a:b1", "p:3:a:b\163key", "k:3:a:b\7",
    } do
      for _, bytes in ipairs(DAMAGES) do
        local store, hash = server:store()
        plant(hash, VERSION_1)
        server:call("HSET", hash, field, bytes)
        for _, call in ipairs(CALLS) do
          local ok, problem = pcall(call, store)
          if not ok then errors = errors + (assert.matches("the store", problem) and 1) end
        end
        store:close()
      end
    end
    assert.is_true(errors > 50)
  end)
end)

describe("the decoder", function()
  local random = programs.random(tonumber(os.getenv "SEED") or 1)

  local function new_value(depth)
    local kind = random(depth < 4 and 8 or 5)
    if kind <= 2 then return math.floor((random(3) - 2) * 2 ^ random(52)) + random(3) - 2 end
    if kind == 3 then return random(1000) / 7 end
    if kind == 4 then
      return string.char(random(256) - 1):rep(random(2) == 1 and random(300) or 2)
    end
    if kind == 5 then return random(2) == 1 end
    local made = {}
    for i = 1, random(depth == 1 and 20 or 4) - 1 do
      made[kind == 6 and new_value(4) or i] = new_value(depth + 1)
    end
    return made
  end

  it("gives back what was encoded, and a value or a refusal for any change to that", function()
    local outcomes = { [true] = 0, [false] = 0 }
    for _ = 1, tonumber(os.getenv "ROUNDS") or 600 do
      local value = new_value(1)
      local bytes = redis.encode(value)
      assert(programs.show(value) == programs.show(select(2, assert(redis.decode(bytes)))))
      assert(not redis.decode(bytes:sub(1, random(#bytes) - 1)) and not redis.decode(bytes .. "\0"))
      for _ = 1, 40 do
        local place = random(#bytes)
        local changed = bytes:sub(1, place - 1) .. string.char(random(256) - 1):rep(random(3) - 1)
          .. bytes:sub(place + random(3) - 1)
        local ok, result = redis.decode(changed)
        outcomes[ok] = outcomes[ok] + 1
        assert(not ok or redis.encode(result))
        if ok and #changed > 0 then bytes = changed end
      end
    end
    assert.is_true(outcomes[true] > 1000 and outcomes[false] > 1000)
  end)

  it("takes little memory for sizes that lie", function()
    collectgarbage()
    collectgarbage "stop"
    finally(function() collectgarbage "restart" end)
    local padding = ("\144"):rep(2 ^ 21)
    for message, bytes in pairs {
      ["cut short"] = "\223\255\255\255\255", ["nested too deeply"] = ("\145"):rep(1e5),
      ["too many parts"] = ("\221\0\15\0\0"):rep(100) .. padding, ["key"] = "\129\192\1",
      ["too large"] = "\207\255\0\0\0\0\0\0\0", ["unknown tag"] = "\212\0\0",
    } do
      local before = collectgarbage "count"
      assert.matches(message, select(2, redis.decode(bytes)))
      assert.is_true(collectgarbage "count" - before < 20000)
    end
  end)
end)
