-- busted, under whichever interpreter runs this file. Its own command picks a Lua for itself, and
-- on Debian that is 5.1. The last argument is the spec.

-- busted's TAP output fails on a syntax error without showing it.
assert(loadfile(arg[#arg]))

require "busted.runner" { standalone = false }
