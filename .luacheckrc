std = "lua54"
max_line_length = 100
include_files = { "**/*.lua", "rockspec/**/*.rockspec", ".busted", ".luacheckrc" }
exclude_files = { "build/", "build-*/" }

files["spec/lua/*_spec.lua"] = { std = "+busted" }
files["spec/hosts/*_spec.lua"] = { std = "+busted" }
files["spec/redis/*_spec.lua"] = { std = "+busted" }

-- What the hosts give their scripts.
local hosts = { globals = { "apache2", "box", "core", "love", "ngx", "vim" } }
files["examples/hosts/"], files["spec/hosts/*/"] = hosts, hosts

-- Definitions for editors: functions with named parameters and no bodies, on classes nothing uses.
files["types/"] = { unused = false, unused_args = false }
