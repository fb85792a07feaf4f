--- The lines of a file that match. Workers load this from the runtime path, and have no `vim`.
return function(path, pattern)
  local items, number, file = {}, 0, io.open(path)
  if not file then return items end
  local text = file:read "*a" or "" -- a directory has none
  file:close()
  for line in text:gmatch "([^\n]*)\n?" do
    number = number + 1
    local column = line:find(pattern)
    if column then
      items[#items + 1] = { filename = path, lnum = number, col = column, text = line }
    end
  end
  return items
end
