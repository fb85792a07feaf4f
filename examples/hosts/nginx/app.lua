--- Counts primes in a pool, so that nginx's event loop goes on serving other requests meanwhile.
local tram = require "tram"

-- This runs while the configuration loads. Each worker starts threads of its own at its first job.
local pool = tram.pool { size = 2 }

local function count_primes(below)
  local is_composite, count = {}, 0
  for n = 2, below - 1 do
    if not is_composite[n] then
      count = count + 1
      for multiple = n * n, below - 1, n do is_composite[multiple] = true end
    end
  end
  return count
end

local app = {}

--- GET /primes?below=N
function app.primes()
  local below = tonumber(ngx.var.arg_below)
  if not (below and below <= 1e7) then return ngx.exit(ngx.HTTP_BAD_REQUEST) end
  local ok, count = pool:submit(count_primes, below):join(10) -- only this request waits
  if ok == nil then return ngx.exit(ngx.HTTP_GATEWAY_TIMEOUT) end
  assert(ok, count)
  ngx.say(count)
end

return app
