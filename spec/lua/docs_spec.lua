-- Every Lua and C block of the README and the manual is a whole program. It must succeed, write
-- nothing to stderr, and print what its "-->" comments show, where a space may stand for a tab.
local Site = require "spec.embed.site"
local support = require "spec.lua.support"

local quote = support.quote

-- Modules that a block may require, and that need not be installed.
local OPTIONAL = { lanes = true, effil = true, cqueues = true, luv = true, copas = true }

-- The labels of blocks that are not programs. Commands install and build things, so they are left
-- to the install and library specs.
local NOT_PROGRAMS = { sh = true, text = true, json = true }

local site

setup(function() site = Site.new() end)
teardown(function() site:remove() end)

-- The fenced blocks of a page, each with its `label`, first `line` and `source`.
local function blocks_of(text)
  local blocks, number, closing = {}, 0, nil
  for line in (text .. "\n"):gmatch "(.-)\n" do
    number = number + 1
    local fence, label = line:match "^[%s>]*([`~][`~][`~]+)%s*(.-)%s*$"
    if closing and fence == closing and label == "" then
      closing = nil
    elseif closing then
      blocks[#blocks].source = blocks[#blocks].source .. line .. "\n"
    elseif fence then
      closing, blocks[#blocks + 1] = fence, { label = label, line = number, source = "" }
    end
  end
  assert(not closing, "a block is not closed")
  return blocks
end

local function shown_output(source)
  local lines = {}
  for line in source:gmatch "%-%-> ?([^\n]*)" do
    lines[#lines + 1] = line:gsub(" %*/$", ""):gsub("\t", " ") .. "\n"
  end
  return table.concat(lines)
end

local function lua_command()
  local command = support.lua_command()
  for directory in (os.getenv "LANES_PATH" or ""):gmatch "[^:]+" do
    local paths = "package.path = package.path .. %q; package.cpath = package.cpath .. %q"
    command = command .. " -e " ..
              quote(paths:format(";" .. directory .. "/?.lua", ";" .. directory .. "/?.so"))
  end
  return command
end

local function missing_module(source)
  for module in source:gmatch "require[ (]*[\"']([%w_.]+)" do
    local name = module:gsub("^tram%.", ""):match "[^.]*"
    if OPTIONAL[name] and support.shell(("%s -l %s -e ''"):format(lua_command(), name)) ~= 0 then
      return name
    end
  end
end

-- For each language, what readies a block's source, and returns a directory and a command to run.
local PREPARE = {}

-- A block that opens with a comment such as "-- name.lua" is a module for the blocks after it.
function PREPARE.lua(source)
  local name = source:match "^%-%- ([%w_]+%.lua)\n" or "block.lua"
  support.write_file(site.path .. "/" .. name, source)
  return site.path, lua_command() .. " " .. name
end

-- A sanitized program names a library by its path from the project's root.
function PREPARE.c(source)
  support.write_file(site.path .. "/block.c", source)
  return ".", site:build("block", "$SITE/block.c -pthread",
                         source:find "<tram_itm%.h>" and "-fgnu-tm " .. Site.ITM or Site.TRAM,
                         source:find "<tram_lua%.h>" and Site.LUA or "")
end

local function check(block)
  local prepare = PREPARE[block.label]
  assert(prepare, ("label the block lua, c, sh, json or text, not '%s'"):format(block.label))
  local directory, command = prepare(block.source)
  -- The manual shows what is printed without chaos, even where it shows a body's side effects.
  local status, stdout, stderr = site:try(("cd %s && TRAM_CHAOS=0 timeout %d %s"):format(
    quote(directory), support.PATIENCE, command))
  assert.same({ 0, shown_output(block.source), "" }, { status, stdout:gsub("\t", " "), stderr })
end

for _, page in ipairs(support.pages()) do
  for _, block in ipairs(blocks_of(support.read_file(page))) do
    local name = ("the block at %s:%d"):format(page, block.line)
    local missing = block.label == "lua" and missing_module(block.source)
    if block.source:find "<tram_itm%.h>" and not Site.HAS_ITM then missing = "-fgnu-tm" end
    if missing then
      pending(("%s needs %s, which is not installed"):format(name, missing))
    elseif not NOT_PROGRAMS[block.label] then
      it(name .. " prints what it shows", function() check(block) end)
    end
  end
end

describe("the check of a block", function()
  local function refuses(what, text, reason)
    it("fails on " .. what, function()
      local problem = support.error_of(function() check(blocks_of(text)[1]) end)
      assert.matches(reason, tostring(problem))
    end)
  end

  refuses("wrong output", "```lua\nprint(6 * 7) --> 41\n```", "42")
  refuses("output that is not shown", "```lua\nprint(6 * 7)\n```", "42")
  refuses("an error", "  ```lua\n  undefined()\n  ```", "undefined")
  refuses("a warning", "```c\nint main(void) { int idle; }\n```", "unused")
  refuses("a failing status", "```c\nint main(void) { return 42; }\n```", "42")
  refuses("a block without a label", "~~~\nprint(1)\n~~~", "label the block")
  refuses("a block without an end", "```lua\nprint(1)", "not closed")
end)
