--- An exact rate limiter. Each of HAProxy's threads runs this in a Lua state of its own, with no
--- global lock, and they all count in one shared table.
require "tram.haproxy"
local tram = require "tram"

local used = tram.shared("used", tram.table) -- by key: how many requests its window has had
local ends = tram.shared("ends", tram.table) -- and when that window ends

--- Returns how many more requests the key may make, or nil if it may not make this one.
local function admit(key, limit, seconds, now)
  if (ends[key] or 0) <= now then used[key], ends[key] = 0, now + seconds end
  if used[key] == limit then return nil end
  used[key] = used[key] + 1
  return limit - used[key]
end

-- http-request lua.limit REQUESTS SECONDS
core.register_action("limit", { "http-req" }, function(txn, limit, seconds)
  local key = txn.sf:req_hdr "x-key"
  local left = tram.atomic(admit, key, tonumber(limit), tonumber(seconds), tram.now())
  if left then txn:set_var("txn.left", left) end
end, 2)

local function forget_if_over(key, now)
  if (ends[key] or math.huge) <= now then used[key], ends[key] = nil, nil end
end

if core.thread == 1 then
  core.register_task(function()
    while true do
      tram.sleep(60)
      for key in pairs(tram.snapshot(ends)) do tram.atomic(forget_if_over, key, tram.now()) end
    end
  end)
end
