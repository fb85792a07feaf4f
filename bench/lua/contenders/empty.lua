--- C functions that do nothing: the least that any binding with Tram's interface could cost.
local native = require "bench_native"

---@type bench.Contender
return { atomic = native.empty_atomic, var = native.empty_var, stores_nothing = true }
