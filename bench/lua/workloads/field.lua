--- An operation is one use of a record's field, outside any transaction.
---
--- Parameters: `kind` is "table", "freeze" or "share", the function that makes the record; `access`
--- is a key of ACCESSES.
local tram = require "tram"
local timed = require "timed"

local BATCH, TEXT = timed.BATCH, "a string of some length"

local Record = {}
Record.__index = Record
function Record:number() return self.count end

--- Each returns whether it got the right answer.
local ACCESSES = {
  number = function(record)
    local sum = 0
    for _ = 1, BATCH do
      sum = sum + record.count
    end
    return sum == BATCH
  end,
  string = function(record)
    local text
    for _ = 1, BATCH do
      text = record.description
    end
    return text == TEXT
  end,
  write = function(record)
    for i = 1, BATCH do
      record.count = i
    end
    return record.count == BATCH
  end,
  method = function(record)
    local sum = 0
    for _ = 1, BATCH do
      sum = sum + record:number()
    end
    return sum == BATCH
  end,
}

---@type bench.Workload
return function(_, params)
  local plain = { count = 1, description = TEXT, is_new = true }
  local record = tram[params.kind](setmetatable(plain, params.kind == "share" and Record or nil))
  local access = ACCESSES[params.access or "number"]
  return timed.here(params.seconds, function(running)
    local uses = 0
    repeat
      if not access(record) then error("a field was wrong") end
      uses = uses + BATCH
    until not running()
    return uses
  end)
end
