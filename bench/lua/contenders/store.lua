--- A store in Redis.
local tram = require "tram"

return {
  connect = function(port, accounts)
    local store = tram.store("redis://127.0.0.1:" .. port)
    local queue, vars = store:queue "queue", {}
    for i = 1, accounts do vars[i] = store:var("account" .. i, 0) end
    local function move(from, to)
      from:set(from:get() - 1)
      to:set(to:get() + 1)
    end
    return {
      put = function(item) queue:put(item) end,
      take = function() return queue:take() end,
      transfer = function(from, to) tram.atomic(move, vars[from], vars[to]) end,
      balance = function(account) return vars[account]:get() end,
    }
  end,
}
