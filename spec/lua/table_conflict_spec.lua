local tram = require "tram"
local support = require "spec.lua.support"

local finish = support.finish

-- How many attempts `body` needs if another lane commits `other` in its first, and its result.
local function attempts_beside(other, body)
  local interfere, attempts = support.interference(other), 0
  local result = tram.atomic(function()
    attempts = attempts + 1
    local result = body()
    interfere()
    return result
  end)
  return attempts - support.runs_for(0), result
end

-- Enough keys come and go that the table grows, is swept and shrinks.
local function churn(t)
  for round = 1, 3 do
    for i = 1, 1000 do t[-round * 1000 - i] = i end
    for i = 1, 1000 do t[-round * 1000 - i] = nil end
  end
end

describe("transactions on a table", function()
  it("do not conflict over different keys, however it grows and shrinks", function()
    local t = tram.table { read = 1, changed = 2, removed = 3 }
    assert.equal(1, (attempts_beside(function()
      churn(t)
      t.theirs = true
    end, function() t.changed, t.removed, t.added = t.read, t.absent, true end)))
    assert.same({ read = 1, changed = 1, added = true, theirs = true }, tram.snapshot(t))
    assert.equal(4, tram.count(t))
  end)

  for name, read in pairs {
    ["an absent key"] = function(t) return t[2] and 2 or 1 end,
    ["the length"] = function(t) return #t end,
    ["the count"] = tram.count,
    ["a snapshot"] = function(t) return #tram.snapshot(t) end,
    ["the pairs"] = function(t)
      local last
      for key in tram.pairs(t) do last = key end
      return last
    end,
  } do
    it("that read " .. name .. " conflict with an insert", function()
      local t, result = tram.table { 1 }, tram.var()
      assert.equal(2, (attempts_beside(function()
        churn(t)
        t[2] = 2
      end, function() result:set(read(t)) end)))
      assert.equal(2, result:get())
    end)

    it("that wait on " .. name .. " wake for an insert", function()
      local t = tram.table { 1 }
      local lane = support.sleeper(tram.atomic, function() return read(t) == 2 or tram.retry() end)
      tram.atomic(churn, t)
      tram.collect()
      t[2] = 2
      assert.is_true(finish(lane))
    end)
  end

  it("that wait for a key sleep through changes to others, and through sweeps", function()
    local t = tram.table()
    local lane = support.counting_sleeper(function() return t.wanted or tram.retry() end)
    churn(t)
    tram.collect()
    t.wanted = "here"
    assert.same({ 2, "here" }, { finish(lane) })
  end)

  it("that wait by await or wait_pred wake for a new key", function()
    local t = tram.table { old = 1 }
    local lanes = {
      support.sleeper(tram.atomic, function() return t.new or tram.await(t) end),
      support.sleeper(tram.atomic, function()
        tram.wait_pred(function() return t.new end)
        return t.new
      end),
    }
    tram.atomic(function() t.old, t.new = nil, "new" end)
    assert.same({ "new", "new" }, support.finish_each(lanes))
  end)

  it("that wait for room wake when another adds their key in place of an old one", function()
    local t = tram.table { old = 1 }
    local lane = support.sleeper(tram.atomic, function()
      t.new = "mine"
      return tram.count(t) == 1 or tram.retry()
    end)
    tram.atomic(function() t.old, t.new = nil, "theirs" end)
    assert.is_true(finish(lane))
  end)

  it("block on one that a deferred call has locked", function()
    local t = tram.table { x = 1 }
    local unlock = support.lock_objects { t }
    local function get() return t.x end
    local lanes = { support.sleeper(get), support.sleeper(tram.count, t) }
    assert.same({ nil, "timeout" }, { tram.within(0, tram.snapshot, t) })
    unlock()
    assert.same({ 1, 1 }, support.finish_each(lanes))
  end)

  it("lose no increment and no append", function()
    local t = tram.table { counts = {}, log = {} }
    support.finish_each(support.spawn_each(4, function()
      for i = 1, 1000 do
        tram.atomic(function() t.counts[i] = (t.counts[i] or 0) + 1 end)
        tram.atomic(function() t.log[#t.log + 1] = i end)
      end
    end))
    for i = 1, 1000 do assert.equal(4, t.counts[i]) end
    assert.same({ 4000, 4000 }, { #t.log, tram.count(t.log) })
  end)

  it("read all of a large one, consistently, while writers move its keys", function()
    local SIZE, plain = 10000, {}
    for i = 1, SIZE do plain[i] = 1 end
    local t, stop, moves = tram.table(plain), tram.var(false), tram.var(0)
    local writers = support.spawn_each(2, function(i)
      repeat
        i = i * 7919 % SIZE + 1
        tram.atomic(function() t[i], t[-i] = t[-i], t[i] end)
        moves:add(1)
      until stop:get()
    end)
    finally(function() stop:set(true) end)
    local reads, most = 0, 0
    repeat
      local attempts = 0
      moves:wait_until(">", moves:get())
      reads = reads + 1
      tram.atomic(function()
        attempts = attempts + 1
        local sum = 0
        for _, value in tram.pairs(t) do sum = sum + value end
        if sum ~= SIZE then error("an attempt found " .. sum) end
      end)
      most = math.max(most, attempts)
    until reads >= 5 and most > support.runs_for(1)
    assert.is_true(most <= support.runs_for(13), most .. " attempts")
    stop:set(true)
    support.finish_each(writers)
  end)

  it("pass a token through keys that are always new, with none lost to a sweep", function()
    local t, LANES, STEPS = tram.table(), 4, 4000
    local slept = support.stats_of(function()
      local lanes = support.spawn_each(LANES, function(first)
        for step = first, STEPS, LANES do
          tram.atomic(function()
            local token = t[step] or tram.retry()
            t[step], t[step + 1] = nil, token + 1
          end)
          for absent = 1, 4 do t[-step * 4 - absent] = nil end
        end
      end)
      t[1] = 0
      support.finish_each(lanes)
    end).sleeps
    assert.same({ [STEPS + 1] = STEPS }, tram.snapshot(t))
    assert.is_true(slept > LANES)
  end)
end)
