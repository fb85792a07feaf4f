--- tram.pairs. Its iterator reads each field as t[k] does, which may park.

---@type table<string, any>, table<string, any>
local native, exports = ...

--- The keys are fixed in one transaction. As in a Lua table, a field may change until it is read.
---@param shared tram.Table
---@return fun(): any, any
function exports.pairs(shared)
  local _, keys, count = native.keys(shared)
  local done = 0
  return function()
    while done < count do
      done = done + 1
      local key = keys[done]
      local value = shared[key]
      if value ~= nil then return key, value end
    end
    return nil
  end, shared
end
