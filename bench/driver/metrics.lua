--- The figures that a row can take from a sample.

---@class bench.Metric
---@field of fun(sample: bench.Sample): number
---@field show fun(value: number): string
---@field more_is_better? boolean

local function three_digits(value) return (value >= 999.5 and "%.0f" or "%.3g"):format(value) end

local function duration(seconds)
  if seconds < 1e-6 then return three_digits(seconds * 1e9) .. " ns" end
  return three_digits(seconds * 1e6) .. " us"
end

local function millions_a_second(unit)
  return {
    of = function(sample) return sample.ops / sample.seconds end,
    show = function(value) return three_digits(value / 1e6) .. " " .. unit end,
    more_is_better = true,
  }
end

---@type table<string, bench.Metric>
return {
  rate = millions_a_second("M/s"),
  bytes = millions_a_second("MB/s"),
  time = { of = function(sample) return sample.seconds / sample.ops end, show = duration },
  memory = {
    of = function(sample) return sample.bytes / sample.ops / 1024 end,
    show = function(value) return three_digits(value) .. " KB" end,
  },
  peak = {
    of = function(sample) return sample.peak end,
    show = function(value) return three_digits(value / 2 ^ 20) .. " MB" end,
  },
  cpu = {
    of = function(sample) return 100 * sample.cpu / sample.seconds end,
    show = function(value) return three_digits(value) .. " %" end,
  },
  effort = { of = function(sample) return sample.cpu / sample.ops end, show = duration },
  p99 = { of = function(sample) return sample.p99 end, show = duration },
  bodies = { of = function(sample) return sample.bodies / sample.ops end, show = three_digits },
}
