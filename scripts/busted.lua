-- busted, under whichever interpreter runs this file. Its own command picks a Lua for itself, and
-- on Debian that is 5.1.
require "busted.runner" { standalone = false }
