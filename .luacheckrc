std = "lua54"
max_line_length = 100
include_files = { "**/*.lua", "rockspec/**/*.rockspec", ".busted", ".luacheckrc" }
exclude_files = { "build/", "build-*/" }

files["spec/lua/*_spec.lua"] = { std = "+busted" }
files["spec/redis/*_spec.lua"] = { std = "+busted" }

-- Definitions for editors: functions with named parameters and no bodies, on classes nothing uses.
files["types/"] = { unused = false, unused_args = false }
