local tram = require "tram"
local support = require "spec.lua.support"
local pack, error_of = support.pack, support.error_of

describe("tram.atomic", function()
  it("passes arguments and results as they are, nils too", function()
    local plain = {}
    local results = pack(tram.atomic(function(...) return ... end, nil, plain, nil))
    assert.equal(3, results.n)
    assert.equal(plain, results[2])
    assert.same(pack(), pack(tram.atomic(function() end)))
  end)

  it("passes thousands of them", function()
    local list = {}
    for i = 1, 3000 do list[i] = i end
    assert.same(list, { tram.atomic(function(...) return ... end, support.unpack(list)) })
  end)

  it("gives a rerun the original arguments", function()
    local v, runs = tram.var(0), 0
    local interfere = support.interference(function() v:add(1) end)
    local results = pack(tram.atomic(function(a, b)
      runs, a = runs + 1, a + v:get()
      interfere()
      v:set(a)
      return a, b
    end, 10, "b"))
    assert.same(pack(11, "b"), results)
    assert.equal(support.runs_for(2), runs)
  end)

  it("reads its own writes", function()
    local v = tram.var("old")
    assert.equal("new!", tram.atomic(function()
      v:set("new")
      v:set(v:get() .. "!")
      return v:get()
    end))
    assert.equal("new!", v:get())
  end)

  it("commits whatever the body returns", function()
    local v = tram.var(0)
    assert.same(pack(nil, "timeout"), pack(tram.atomic(function()
      v:set(1)
      return nil, "timeout"
    end)))
    assert.equal(1, v:get())
  end)

  it("undoes the writes of a body that fails, and raises the error unchanged", function()
    local v, q = tram.var(0), support.queue_of { "first" }
    local problems = pack("text", 42, false, {}, print, v, nil)
    for i = 1, problems.n do
      assert.equal(support.as_raised(problems[i]), error_of(tram.atomic, function()
        v:add(1)
        q:take()
        q:put("second")
        q:close()
        error(problems[i], 0)
      end))
    end
    assert.equal(0, v:get())
    assert.is_true(q:put("third"))
    assert.same({ "first", "third" }, q:drain())
  end)

  it("leaves objects made in an undone body usable", function()
    local v, q
    error_of(tram.atomic, function()
      v, q = tram.var("initial"), tram.queue()
      v:set("undone")
      q:put("undone")
      error("stop")
    end)
    assert.equal("initial", v:get())
    assert.equal(0, #q)
  end)

  it("counts one commit for the outermost transaction", function()
    local v = tram.var(0)
    local change = support.stats_of(function()
      tram.atomic(function()
        v:add(1)
        tram.atomic(v.add, v, 1)
      end)
      v:add(1)
      error_of(tram.atomic, error)
    end)
    assert.equal(2, change.commits)
    assert.equal(0, change.aborts)
  end)

  describe("when nested", function()
    it("is undone with the outer transaction", function()
      local v = tram.var(0)
      error_of(tram.atomic, function()
        tram.atomic(v.set, v, 1)
        error("stop")
      end)
      assert.equal(0, v:get())
    end)

    it("undoes only itself, at any depth", function()
      local DEPTH = 40
      for failing = 1, DEPTH do
        local trail, deepest = tram.queue(), tram.var()
        local function descend(level)
          trail:put(level)
          deepest:set("level " .. level)
          if level < DEPTH then pcall(tram.atomic, descend, level + 1) end
          if level == failing then error("stop") end
        end
        tram.atomic(descend, 0)
        assert.equal(failing, #trail)
        assert.equal("level " .. failing - 1, deepest:get())
      end
    end)

    it("matches a model in random programs with failures and choices", function()
      local vars, queue, model, mismatches = {}, tram.queue(), { queue = {} }, 0
      local deep_undos = 0
      for i = 1, 12 do vars[i] = tram.var() end

      local function copy(original)
        local result = {}
        for k, v in pairs(original) do result[k] = type(v) == "table" and copy(v) or v end
        return result
      end

      local function run(depth, give_up)
        local saved = copy(model)
        for _ = 1, math.random(8) do
          local i, step = math.random(#vars), math.random(depth < 5 and 8 or 6)
          local value = math.random(2) == 1 and math.random(1000) or ("x"):rep(math.random(60))
          if vars[i]:get() ~= model[i] then mismatches = mismatches + 1 end
          if step <= 4 then
            vars[i]:set(value)
            model[i] = value
          elseif step == 5 then
            queue:put(value)
            table.insert(model.queue, value)
          elseif step == 6 then
            if queue:take(0) ~= table.remove(model.queue, 1) then mismatches = mismatches + 1 end
          elseif step == 7 then
            pcall(tram.atomic, run, depth + 1, error)
          else
            pcall(tram.or_else, function() run(depth + 1, tram.retry) end,
                                function() run(depth + 1, error) end)
          end
        end
        if math.random(3) == 1 then
          model = saved
          if depth == 5 then deep_undos = deep_undos + 1 end
          give_up()
        end
      end

      math.randomseed(1)
      repeat
        local before = model
        pcall(tram.atomic, function()
          model = copy(before)
          run(0, error)
        end)
      until deep_undos >= 500
      assert.equal(0, mismatches)
      for i, var in ipairs(vars) do assert.equal(model[i], var:get()) end
      assert.same(model.queue, queue:drain())
    end)

    it("ends in an error, and no effect, if it never stops nesting", function()
      local v = tram.var(0)
      local function descend()
        v:add(1)
        tram.atomic(descend)
      end
      assert.matches("overflow", error_of(tram.atomic, descend))
      assert.equal(0, v:get())
    end)
  end)
end)
