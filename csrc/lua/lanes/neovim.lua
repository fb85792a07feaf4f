--- Returns a searcher for a lane, in place of Neovim's, which needs the editor. It looks in the
--- directories that are on the runtime path now.

local directories = rawget(_G, "vim").api.nvim_get_runtime_file("lua/", true)

return function(name)
  local stem = name:gsub("%.", "/")
  for _, directory in ipairs(directories) do
    for _, ending in ipairs { ".lua", "/init.lua", package.cpath:match "%.%a+$" or ".so" } do
      local path = directory:gsub("/*$", "/", 1) .. stem .. ending
      local file = io.open(path)
      if file then
        file:close()
        if ending:sub(-4) == ".lua" then return assert(loadfile(path)) end
        return assert(package.loadlib(path, "luaopen_" .. name:gsub("^.-%-", ""):gsub("%.", "_")))
      end
    end
  end
  return ("\n\tno module '%s' on the runtime path"):format(name)
end
