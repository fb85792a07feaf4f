--- An order pipeline that runs in one process, or in as many as share the store in $STORE.
---
---     lua orders.lua            everything, on lanes
---     lua orders.lua order N    places orders until there have been N
---     lua orders.lua work       fills them; run any number of these, and kill any
---     lua orders.lua audit      closes the shop, waits for the last order, and prints the books
---
--- Each step is one transaction, which reads from the store how far things have got. So a process
--- that dies loses nothing, and one that is started again repeats nothing.
local tram = require "tram"

local PRICES, FIRST_STOCK = { apple = 3, pear = 4, plum = 7 }, 250
local GOODS = { "apple", "pear", "plum" }

-- How long a worker has nothing to do before it takes over another's order.
local PATIENCE = 0.5

local store = tram.store(os.getenv "STORE")
local orders, placed = store:queue("orders", 16), store:var("placed", 0)
local claims, outcomes = store:table "claims", store:table "outcomes"
local stock, takings = store:table "stock", store:var("takings", 0)

local function order_number(id) return { id = id, item = GOODS[id % 3 + 1], count = id % 5 + 1 } end

local roles = {}

function roles.order(count)
  local function place_one()
    return placed:get() < count and orders:put(order_number(placed:add(1)))
  end
  while tram.atomic(place_one) do end
end

--- An order is always in the queue, among the claims or among the outcomes.
local function claim_new()
  local order = orders:take()
  if not order then return tram.count(claims) > 0 and tram.retry() end
  claims[order.id] = order
  return order
end

local function claim_abandoned()
  tram.sleep(PATIENCE)
  return select(2, next(tram.snapshot(claims))) or tram.retry()
end

--- Of two workers that have the same order, only the first does anything here.
local function fill(order)
  if not claims[order.id] then return end
  claims[order.id] = nil
  local left = (stock[order.item] or FIRST_STOCK) - order.count
  outcomes[order.id] = left >= 0 and "shipped" or "refused"
  if left < 0 then return end
  stock[order.item] = left
  takings:add(order.count * PRICES[order.item])
end

function roles.work()
  while true do
    local order = tram.or_else(claim_new, claim_abandoned)
    if not order then return end
    tram.sleep(0.001) -- stands for work that is no part of a transaction, such as packing
    tram.atomic(fill, order)
  end
end

function roles.audit()
  orders:close()
  local count, settled, shelves, money = tram.atomic(function()
    tram.wait_pred(function() return #orders == 0 and tram.count(claims) == 0 end)
    return placed:get(), tram.snapshot(outcomes), tram.snapshot(stock), takings:get()
  end)
  local shipped, due, gone = 0, 0, {}
  for id = 1, count do
    local order = order_number(id)
    if assert(settled[id], "an order was lost") == "shipped" then
      shipped, due = shipped + 1, due + order.count * PRICES[order.item]
      gone[order.item] = (gone[order.item] or 0) + order.count
    end
  end
  for _, item in ipairs(GOODS) do
    assert((shelves[item] or FIRST_STOCK) + (gone[item] or 0) == FIRST_STOCK, "the stock is wrong")
  end
  assert(money == due, "the takings are wrong")
  print(("%d orders, %d shipped, %d taken: the books balance"):format(count, shipped, money))
end

if arg[1] then
  local count = tonumber(arg[2] or "")
  assert(roles[arg[1]] and (count or arg[1] ~= "order"),
    "usage: orders.lua [order N | work | audit]")
  return roles[arg[1]](count)
end
local workers = { tram.spawn(roles.work), tram.spawn(roles.work), tram.spawn(roles.work) }
roles.order(300)
roles.audit()
for _, worker in ipairs(workers) do assert(worker:join()) end
