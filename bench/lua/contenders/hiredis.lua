--- Redis's own commands, on the same kind of connection as a store has. They are pipelined where
--- they can be, so a transfer takes two round trips.
local redis = require "tram.redis"

return {
  connect = function(port, accounts)
    local socket, keys = assert(redis.connect("127.0.0.1", port)), {}
    for i = 1, accounts do keys[i] = "account" .. i end
    local function reply() return (select(2, assert(socket:receive(10)))) end
    local function call(words)
      socket:send(words)
      return reply()
    end
    local function text(number) return ("%d"):format(number) end
    return {
      put = function(item) call { "RPUSH", "queue", text(item) } end,
      take = function() return tonumber(call({ "BLPOP", "queue", "0" })[2]) end,
      transfer = function(from, to)
        repeat
          socket:send { "WATCH", keys[from], keys[to] }
          socket:send { "MGET", keys[from], keys[to] }
          local balances = reply() and reply()
          socket:send { "MULTI" }
          socket:send { "MSET", keys[from], text(tonumber(balances[1] or 0) - 1),
                        keys[to], text(tonumber(balances[2] or 0) + 1) }
          socket:send { "EXEC" }
        until reply() and reply() and reply()
      end,
      balance = function(account) return tonumber(call { "GET", keys[account] } or 0) end,
    }
  end,
}
