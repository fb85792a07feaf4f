-- Prints the lengths of the quickfix lists that :Search gives, before and after a reload.
local function search(...)
  for _, pattern in ipairs { ... } do vim.cmd("Search " .. pattern) end -- each cancels the last
  local last = select(-1, ...)
  assert(vim.wait(30000, function() return vim.fn.getqflist({ title = 1 }).title == last end))
  io.write(#vim.fn.getqflist(), "\n")
end

vim.fn.mkdir "texts"
vim.cmd "cd texts"
for file = 1, 200 do
  local lines = {}
  for line = 1, 500 do lines[line] = "line " .. line end
  vim.fn.writefile(lines, file .. ".txt")
end

search("line", "1", "^line 7$")
package.loaded.search, package.loaded["search.scan"] = nil, nil
search "00$"
vim.cmd "Search line" -- the editor quits in the middle of this one
