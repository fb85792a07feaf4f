local support = require "spec.lua.support"

local quote = support.quote

describe("examples/wordfreq.lua", function()
  local WORDFREQ, CHUNK_SIZE = "examples/wordfreq.lua", 256 * 1024
  local directory, files

  before_each(function()
    directory, files = select(2, support.shell "mktemp -d"):match "[^\n]+", 0
  end)

  after_each(function() support.shell("rm -rf " .. quote(directory)) end)

  local function file_of(text)
    files = files + 1
    local path = ("%s/it's file %d"):format(directory, files)
    support.write_file(path, text)
    return path
  end

  -- The output of the pipeline in the example's own header, for shell words that name files.
  local function pipeline(words)
    local command = support.read_file(WORDFREQ):match "(for file in FILE.-)\n%-%-\n"
    command = command:gsub("\n%-%-", ""):gsub("FILE%.%.%.", function() return words end)
    local status, stdout = support.shell("export LC_ALL=C; " .. command)
    assert.equal(0, status)
    return stdout
  end

  local function assert_agrees(...)
    local paths, words = {}, {}
    for i, text in ipairs { ... } do
      paths[i] = file_of(text)
      words[i] = quote(paths[i])
    end
    assert.same({ 0, pipeline(table.concat(words, " ")), "" },
                { support.run_file(WORDFREQ, support.unpack(paths)) })
  end

  it("lists words by count, and then by name", function()
    assert.same({ 0, "      3 the\n      1 cat\n      1 end\n      1 hat\n", "" },
                { support.run_file(WORDFREQ, file_of "The hat, the cat:\r\nTHE_end\n") })
  end)

  it("counts Tram's sources by default, from any directory", function()
    local expected = pipeline "$(find csrc -name '*.[ch]')"
    assert.matches(" transaction\n", expected)
    assert.same({ 0, expected, "" }, { support.run_file(WORDFREQ) })
    assert.same({ 0, expected, "" },
                { support.shell("cd examples && " .. support.lua_command() .. " wordfreq.lua") })
  end)

  it("prints nothing for files without words", function() assert_agrees("", "\n", "1 2 3") end)

  it("ends a word at the end of a file", function() assert_agrees("one tw", "", "o three") end)

  it("is not misled by a UTF-8 byte-order mark", function() assert_agrees "\239\187\191a b a" end)

  it("keeps a word whole wherever a chunk ends", function()
    local texts = {}
    for overlap = 0, 5 do texts[overlap + 1] = (" "):rep(CHUNK_SIZE - overlap) .. "edge" end
    assert_agrees(support.unpack(texts))
  end)

  it("counts a word longer than several chunks", function()
    assert_agrees("a " .. ("Long"):rep(CHUNK_SIZE) .. " b", ("x"):rep(CHUNK_SIZE))
  end)

  it("keeps the letters of any script in a word, and folds their case", function()
    local text = "Café CAFÉ—café… “Привет” ПРИВЕТ 日本語。𝒳y😀"
    assert.same({ 0, "      3 café\n      2 привет\n      1 日本語\n      1 𝒳y\n", "" },
                { support.run_file(WORDFREQ, file_of(text)) })
  end)

  it("counts UTF-8 and UTF-16 alike, wherever a chunk ends in a character", function()
    local encodings = {
      { "", " ", "é𝒳 é𝒳" }, { "\239\187\191", " ", "é𝒳 é𝒳" },
      { "\255\254", " \0", "\233\0\53\216\179\220 \0\233\0\53\216\179\220" },
      { "\254\255", "\0 ", "\0\233\216\53\220\179\0 \0\233\216\53\220\179" },
    }
    for _, encoding in ipairs(encodings) do
      local mark, space, words = support.unpack(encoding)
      local paths = {}
      for overlap = 0, 5 do
        local padding = space:rep((CHUNK_SIZE - #mark) / #space - overlap)
        paths[overlap + 1] = file_of(mark .. padding .. words)
      end
      assert.same({ 0, "     12 é𝒳\n", "" }, { support.run_file(WORDFREQ, support.unpack(paths)) })
    end
  end)

  it("leaves soft hyphens out, and counts no script's punctuation or signs", function()
    local flag = "🏴\243\160\129\167\243\160\129\191"
    local text = "co\194\173op coop שלום׃ བོད། ខ្មែរ។ ᠭᠣᠯ᠂ ᚠ᛫ ฿100 ৳ ﷼ ˝ " .. flag
    local once = ("      1 %s\n"):rep(5):format("שלום", "བོད", "ᚠ", "ខ្មែរ", "ᠭᠣᠯ")
    assert.same({ 0, "      2 coop\n" .. once, "" }, { support.run_file(WORDFREQ, file_of(text)) })
  end)

  it("keeps joiners inside a word, and counts no digits", function()
    local word = "a\226\128\140b\226\128\141c"
    assert.same({ 0, "      1 " .. word .. "\n", "" },
                { support.run_file(WORDFREQ, file_of(word .. " ১২৩ ௧ ៣ 👩\226\128\141💻")) })
  end)

  it("warns once, by name, of a file that is neither, and counts what it can", function()
    for text, expected in pairs {
      ["caf\233 caf\233"] = "      2 caf\n",
      ["\31\4\64\4"] = "",
      ["h\0i\0"] = "      1 h\n      1 i\n",
      ["\255\254a\0\0\216a\0"] = "      2 a\n",
      ["a\192\161a\237\160\128a\195"] = "      3 a\n",
    } do
      local path = file_of(text)
      local status, stdout, stderr = support.run_file(WORDFREQ, file_of "", path)
      assert.same({ 0, expected }, { status, stdout })
      assert.matches(path .. " is neither UTF-8", stderr, 1, true)
      assert.matches("^wordfreq: warning: [^\n]*iconv\n$", stderr)
    end
  end)

  -- A sanitizer's own memory would swamp the figure, which only Linux reports.
  if (os.getenv "SANITIZE" or "") == "" and support.shell "test -e /proc/self/status" == 0 then
    it("counts 100 MB without a newline in under 50 MB of memory", function()
      if support.WINDOWS then return pending "it needs /dev/stdin" end
      local word = ("w"):rep(99)
      local measure = file_of [[
        assert(loadfile((...)))("/dev/stdin")
        io.stderr:write(io.open("/proc/self/status"):read("*a"):match "VmHWM:%s*(%d+) kB")
      ]]
      local status, stdout, peak = support.shell(
        ("yes %s 2>&- | head -n 1000000 | tr '\\n' ' ' | %s %s %s")
          :format(word, support.lua_command(), quote(measure), WORDFREQ))
      assert.same({ 0, "1000000 " .. word .. "\n" }, { status, stdout })
      assert(tonumber(peak) < 50000, peak .. " kB")
    end)
  end

  it("names a file that it cannot read, and prints no counts", function()
    local why = support.WINDOWS and ": Permission denied\n" or ": Is a directory\n"
    local readable, missing = file_of "some words", directory .. "/missing"
    assert.same({ 1, "", "wordfreq: " .. missing .. ": No such file or directory\n" },
                { support.run_file(WORDFREQ, readable, missing) })
    assert.same({ 1, "", "wordfreq: " .. directory .. why },
                { support.run_file(WORDFREQ, readable, directory) })
  end)

  it("fails if it cannot write its output", function()
    if support.WINDOWS then return pending "it needs a closed descriptor" end
    local status, _, stderr = support.shell(support.lua_command() .. " " .. WORDFREQ .. " >&-")
    assert.equal(1, status)
    assert.matches("^wordfreq: cannot write", stderr)
  end)

  -- The input has no end, so only the failure can end these runs. The first lane is the reader.
  for name, case in pairs {
    ["the reader"] = { first = 1, last = 1, library = "table", call = "concat" },
    ["one worker"] = { first = 3, last = 3, library = "string", call = "lower" },
    ["every worker"] = { first = 2, last = 99, library = "string", call = "lower" },
  } do
    it("ends when " .. name .. " fails", function()
      local status, stdout, stderr = support.run_script([[
        local example, first, last, library, call = ...
        local tram = require "tram"
        local spawn, lanes = tram.spawn, 0
        function tram.spawn(f, ...)
          lanes = lanes + 1
          if lanes < tonumber(first) or lanes > tonumber(last) then return spawn(f, ...) end
          return spawn(function(...)
            local sound, calls = _G[library][call], 0
            _G[library][call] = function(...)
              calls = calls + 1
              if calls == 3 then error("planted fault", 0) end
              return sound(...)
            end
            return f(...)
          end, ...)
        end
        assert(loadfile(example))("/dev/zero")
      ]], WORDFREQ, case.first, case.last, case.library, case.call)
      assert.same({ 1, "" }, { status, stdout }, stderr)
      assert.matches("wordfreq: planted fault\n", stderr)
    end)
  end
end)

describe("examples/produce1consume2.lua", function()
  it("sleeps with none of its partial state visible", function()
    assert.same({ 0, [[
while it sleeps: in progress = false, items = 0
it took the main script's item, then the lane's item
after it commits: in progress = false, items = 0
]], "" }, { support.run_file "examples/produce1consume2.lua" })
  end)
end)
