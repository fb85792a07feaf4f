-- nvim --cmd 'set rtp+=examples/hosts/neovim', and then :Search PATTERN
vim.api.nvim_create_user_command("Search", function(command)
  require("search").start(command.args, vim.fn.glob("**", false, true), function(items, problem)
    if not items then return vim.notify(problem, vim.log.levels.ERROR) end
    vim.fn.setqflist({}, " ", { title = command.args, items = items })
    vim.cmd "cwindow"
  end)
end, { nargs = 1 })
