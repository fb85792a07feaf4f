-- What a deadlock report says of jobs that failed, and what a job that fails leaves behind.
local tram = require "tram"
local support = require "spec.lua.support"

local error, finish, is_free = error, support.finish, support.is_free

describe("a deadlock report", function()
  if os.getenv "SANITIZE" == "thread" or not support.proc "stat" then
    return it("of jobs", function() pending "it needs /proc, and no thread of a sanitizer's" end)
  end

  -- Runs `source`, and then waits for good. Nothing may go to stderr.
  local function report_after(source)
    local status, report, stderr = support.run_script([[
      local tram = require "tram"
      local pool, queue = tram.pool(2), tram.queue()
    ]] .. source .. " print(select(2, pcall(queue.take, queue)))")
    assert.same({ 0, "" }, { status, stderr })
    assert.matches("deadlock", report)
    return report
  end

  it("has the failure of an item that another item of the map waits for", function()
    assert.matches("^deadlock.*a pool's job failed[^\n]*producer broke.*deadlock",
      report_after [[
        print(select(2, pcall(pool.map, pool, function(role)
          if role == "consume" then return queue:take() end
          error "producer broke"
        end, { "consume", "produce" })))
      ]])
  end)

  it("has a job's failure whether its promise is kept or dropped, with the pool's name", function()
    local report = report_after [[
      local named = tram.pool { name = "crawl", size = 1 }
      local kept = named:submit(error, "kept")
      named:submit(error, "dropped")
      named:close()
      tram.collect()
      assert(kept:status() == "failed")
    ]]
    assert.matches("a job of pool 'crawl' failed and was never joined: kept", report)
    assert.matches("a job of pool 'crawl' failed and was never joined: dropped", report)
  end)

  it("has no failure that was joined, or that map raised", function()
    assert.not_matches("handled", report_after [[
      local kept = pool:submit(error, "handled")
      kept:join()
      pool:submit(error, "handled"):join()
      pcall(pool.map, pool, error, { "handled" })
      tram.collect()
    ]])
  end)

  it("has one whose join was undone", function()
    assert.matches("never joined: overlooked", report_after [[
      local job = pool:submit(error, "overlooked")
      pcall(tram.atomic, function() job:join() error "undone" end)
    ]])
  end)

  it("keeps only the latest of those that were dropped, and counts the rest", function()
    local report = report_after [[
      for i = 1, 300 do pool:submit(error, "number " .. i) end
      pool:close()
      tram.collect()
    ]]
    assert.equal(50, select(2, report:gsub("never joined: number", "")))
    assert.matches("and 250 more jobs failed", report)
  end)
end)

describe("a job that fails", function()
  local pool
  before_each(function() pool = tram.pool(1) end)
  after_each(function() pool:close() end)

  local function grab_and_fail(lock)
    lock:acquire()
    lock:acquire()
    error "failed"
  end

  it("has released the locks that it took by the time that it is joined", function()
    local lock = tram.lock()
    assert.is_false((pool:submit(grab_and_fail, lock):join()))
    assert.is_true(is_free(lock))
    assert.matches("failed", support.error_of(pool.map, pool, grab_and_fail, { lock }))
    assert.is_true(is_free(lock))
  end)

  it("leaves the holds that earlier jobs took", function()
    local lock, other = tram.lock(), tram.lock()
    finish(pool:submit(lock.acquire, lock))
    assert.is_false((pool:submit(function() other:acquire() grab_and_fail(lock) end):join()))
    assert.same({ false, true }, { is_free(lock), is_free(other) })
    finish(pool:submit(lock.release, lock))
    assert.is_true(is_free(lock))
  end)
end)
