--- Lanes move units between random accounts. An operation is one transfer.
---
--- Parameters: `lanes` and `accounts`.
local timed = require "timed"

local BATCH = timed.BATCH

local function teller(transfer, accounts, seed)
  return function(running)
    -- Park and Miller's generator: cheaper than math.random, and exact in integers and in floats.
    local random, transfers, checksum = seed, 0, 0
    repeat
      for _ = 1, BATCH do
        random = random * 48271 % 2147483647
        local from = random % accounts + 1
        random = random * 48271 % 2147483647
        local to = random % accounts + 1
        transfer(from, to)
        checksum = checksum + to - from
      end
      transfers = transfers + BATCH
    until not running()
    return { transfers = transfers, checksum = checksum }
  end
end

---@type bench.Workload
return function(contender, params)
  local accounts = params.accounts or 1024
  local bank = contender.bank(accounts)

  local jobs = {}
  for i = 1, params.lanes or 2 do
    jobs[i] = teller(bank.transfer, accounts, i * 7919)
  end
  local join, sample = timed.in_lanes(contender, params.seconds, jobs)

  local checksum = 0
  for i = 1, #jobs do
    local tally = join(i)
    sample.ops, checksum = sample.ops + tally.transfers, checksum + tally.checksum
  end

  -- The plain sum would not show a transfer that was lost whole; the weighted one does.
  local sum, weighted_sum = 0, 0
  for account = 1, accounts do
    local balance = bank.balance(account)
    sum, weighted_sum = sum + balance, weighted_sum + account * balance
  end
  assert(sum == 0 and weighted_sum == checksum, "the balances are wrong")
  return sample
end
