--- What cdata.c needs of LuaJIT's FFI.

---@type table<string, any>, table<string, any>
local native, exports = ...
local ffi = native.loaded.ffi or native.preload.ffi and native.preload.ffi("ffi")
if not ffi then error("cannot receive a 64-bit integer: this Lua state has no FFI", 0) end
local istype, tonumber = ffi.istype, tonumber

-- At the values of `enum cdata_type`.
local int64, uint64 = ffi.typeof "int64_t", ffi.typeof "uint64_t"
exports[1], exports[2] = int64, uint64

exports.has_long_header = ffi.abi "gc64"

--- Returns the type and roughly the value. The FFI says the same of a reference, and of a ctype.
function exports.classify(cdata)
  local type = istype(int64, cdata) and 1 or istype(uint64, cdata) and 2
  if type then return type, tonumber(cdata) end
end
