-- TRAM_CHAOS is read when a process first uses Tram, so each case is a script.
local support = require "spec.lua.support"

local function output_of(source, setting)
  local path = os.tmpname()
  support.write_file(path, 'local tram = require "tram"\n' .. source)
  local status, stdout, stderr = support.shell(("TRAM_CHAOS=%s exec %s %s"):format(
    setting or "1", support.lua_command(), support.quote(path)))
  os.remove(path)
  assert.same({ 0, "" }, { status, stderr })
  return (stdout:gsub("%s+", " "):gsub(" $", ""))
end

describe("TRAM_CHAOS", function()
  it("exposes a side effect in a body on its first run, unless it is off", function()
    local source = [[
      local stock, shipped = tram.var(10), {}
      tram.atomic(function() shipped[#shipped + 1] = stock:add(-1) end)
      print(#shipped, stock:get(), tram.stats().aborts)
    ]]
    assert.equal("2 9 0", output_of(source))
    assert.equal("1 9 0", output_of(source, "0"))
    assert.equal("1 9 0", output_of(source, ""))
  end)

  it("runs each kind of body twice, whether it commits, fails or times out", function()
    assert.equal("2 2 2 2 2 2 2 5", output_of [[
      local v, runs = tram.var(0), 0
      local function body() runs = runs + 1 return v:add(1) end
      local function show(...) runs = 0 pcall(...) print(runs) end
      show(tram.atomic, tram.atomic, body)
      show(tram.or_else, tram.retry, body)
      show(tram.within, 60, body)
      show(v.update, v, body)
      show(tram.atomic, function() error(body()) end)
      show(tram.within, 0, function() tram.retry(body()) end)
      show(tram.atomic, function() tram.cond():wait(body, 0) end)
      print(v:get())
    ]])
  end)

  it("runs deferred calls and irrevocable parts once, even if the signal is caught", function()
    assert.equal("before before after deferred", output_of [[
      tram.atomic(function()
        print "before"
        tram.atomic_defer(function() print "deferred" end)
        if pcall(tram.atomic, tram.irrevocable) then print "after" end
      end)
    ]])
  end)

  it("keeps count in compiled code, in lanes and in tasks that interleave", function()
    assert.equal("2000 1000 true", output_of [[
      local function count(v)
        local runs = 0
        local function body() runs = runs + 1 v:add(1) end
        for _ = 1, 1000 do tram.atomic(body) end
        return runs
      end
      local v, q, passes = tram.var(0), tram.queue(1), 0
      print(select(2, tram.spawn(count, v):join()), v:get())
      tram.run(function()
        local function pass(operation)
          for i = 1, 100 do
            tram.atomic(function() operation(q, i) passes = passes + 1 end)
          end
        end
        tram.go(pass, function() q:take() end)
        pass(q.put)
      end)
      print(passes == 400)
    ]])
  end)

  it("does not rerun a body that is cancelled", function()
    assert.equal("1 true", output_of [[
      local runs = 0
      local _, problem = pcall(tram.atomic, function() runs = runs + 1 error(tram.cancelled) end)
      print(runs, problem == tram.cancelled)
    ]])
  end)
end)
