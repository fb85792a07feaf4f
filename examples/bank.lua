-- A bank with a concurrent audit:  lua examples/bank.lua [TELLERS [TRANSFERS]]
--
-- Tellers move money between random accounts while an auditor adds up all the balances, again and
-- again. Nobody locks anything, and yet no audit finds a coin missing or an account overdrawn.
local tram = require "tram"

local function count_argument(index, default)
  local count = tonumber(arg[index] or default)
  if count and count >= 1 and count % 1 == 0 then return count end
  io.stderr:write("usage: bank.lua [TELLERS [TRANSFERS]], both positive integers\n")
  os.exit(2)
end

local TELLERS, TRANSFERS = count_argument(1, 4), count_argument(2, 20000)
local ACCOUNTS, OPENING_BALANCE = 100, 100

local balances = tram.table()
for account = 1, ACCOUNTS do balances[account] = OPENING_BALANCE end

-- An error undoes the whole transaction, so the credit may as well come before the check.
local function transfer(from, to, amount)
  balances[to] = balances[to] + amount
  balances[from] = balances[from] - amount
  if balances[from] < 0 then error("insufficient funds", 0) end
end

local function teller(seed)
  math.randomseed(seed)
  local refused = 0
  for _ = 1, TRANSFERS do
    local ok, problem =
      pcall(tram.atomic, transfer, math.random(ACCOUNTS), math.random(ACCOUNTS), math.random(50))
    if not ok and problem ~= "insufficient funds" then error(problem, 0) end
    if not ok then refused = refused + 1 end
  end
  return refused
end

local function total()
  local sum = 0
  for account, balance in tram.pairs(balances) do
    assert(balance >= 0, "account " .. account .. " is overdrawn")
    sum = sum + balance
  end
  return sum
end

local closing = tram.var(false)
local auditor = tram.spawn(function()
  local audits = 0
  repeat
    local is_last = closing:get()
    local sum = tram.atomic(total)
    assert(sum == ACCOUNTS * OPENING_BALANCE, "an audit found " .. sum)
    audits = audits + 1
  until is_last
  return audits
end)

local function result_of(lane) return select(2, assert(lane:join())) end

local tellers, refused = {}, 0
for i = 1, TELLERS do tellers[i] = tram.spawn(teller, i) end
for _, lane in ipairs(tellers) do refused = refused + result_of(lane) end
closing:set(true)

print(("%d transfers made, %d refused"):format(TELLERS * TRANSFERS - refused, refused))
print(("%d audits, each of which found %d"):format(result_of(auditor), tram.atomic(total)))
