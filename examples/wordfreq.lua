-- Counts the words in files, by default Tram's own sources:  lua examples/wordfreq.lua [FILE...]
--
--   reader --chunks--> workers --tallies--> main script
--
-- A file is UTF-8, or UTF-16 with a byte-order mark. A word is a run of letters of any script, and
-- ends with its file. It folds the common Latin, Greek and Cyrillic capitals to lower case, and
-- nothing else: not ß, a final sigma, or a combining accent. For ASCII text, with LC_ALL=C, this
-- prints exactly the same:
--
--   for file in FILE...; do cat "$file"; echo; done |
--     tr -cs A-Za-z '\n' | tr A-Z a-z | grep . | sort | uniq -c | sort -k1,1nr -k2
--
-- Both queues are bounded, so memory grows with the vocabulary and not with the input.
local tram = require "tram"

local WORKERS, CHUNK_SIZE = 4, 256 * 1024
local chunks, tallies = tram.queue(WORKERS), tram.queue(WORKERS)

-- Lua has no tables of Unicode. So a character beyond ASCII is a letter, unless it is among the
-- punctuation, digits and symbols of today's common scripts, or is the byte-order mark.
local NOT_LETTERS = [[
  80-A9 AB-B4 B6-B9 BB-BF D7 F7 2C2-2C5 2D2-2DF 2E5-2EB 2EF-2FF 375 37E 384-385 387 3F6 482 55A-55F
  589-58F 5BE 5C0 5C3 5C6 5F3-60F 61B-61F 660-66D 6D4 6DD-6DE 6E9 6F0-6F9 6FD-6FE 700-70F 7C0-7C9
  7F6-7F9 7FE-7FF 964-970 9E6-9EF 9F2-9FB 9FD A66-A6F A76 AE6-AF1 B66-B70 B72-B77 BE6-BFA C66-C7F
  C84 CE6-CEF D4F D58-D5E D66-D79 DE6-DEF DF4 E3F E4F-E5B ED0-ED9 F01-F17 F1A-F34 F36 F38 F3A-F3D
  F85 FBE-FC5 FC7-FDA 1040-104F 1090-1099 109E-109F 10FB 1360-137C 1390-1399 1400 166D-166E 1680
  169B-169C 16EB-16F0 17D4-17D6 17D8-17DB 17E0-180A 1810-1819 1940-194F 19D0-19FF 1B50-1B6A
  1C50-1C59 1C7E-1C7F 1FBD 1FBF-1FC1 1FFD-200B 200E-2BFF 2E00-3004 3007-3029 3030 3036-303A
  303D-303F 309B-309C 30A0 30FB 3190-319F 31C0-31E3 3200-33FF 4DC0-4DFF A4FE-A4FF A60D-A60F
  A830-A839 A9C1-A9CD A9D0-A9DF E000-F8FF FD3E-FD4F FDFC-FE6F FEFF-FF20 FF3B-FF40 FF5B-FF65
  FFE0-FFFF 1D000-1D378 1D7CE-1D7FF 1F000-1FFFF E0000-E00FF F0000-10FFFF]]
-- These are left out, and end no word: a soft hyphen, a word joiner, and what only picks a glyph.
local INVISIBLE = "AD 180B-180F 2060 E0100-E01EF"

local function is_among(code, ranges)
  for first, last in ranges:gmatch "(%x+)%-?(%x*)" do
    if code < tonumber(first, 16) then return false end
    if code <= (tonumber(last, 16) or tonumber(first, 16)) then return true end
  end
end

-- The common Latin, Greek and Cyrillic capitals: first, last, and the distance to lower case.
local LOWER = {}
for _, range in ipairs {
  { 0xC0, 0xDE, 32 }, { 0x100, 0x12E, 1 }, { 0x132, 0x136, 1 }, { 0x139, 0x147, 1 },
  { 0x14A, 0x176, 1 }, { 0x179, 0x17D, 1 }, { 0x386, 0x386, 38 }, { 0x388, 0x38A, 37 },
  { 0x38C, 0x38C, 64 }, { 0x38E, 0x38F, 63 }, { 0x391, 0x3AB, 32 }, { 0x400, 0x40F, 80 },
  { 0x410, 0x42F, 32 }, { 0x1EA0, 0x1EFE, 1 },
} do
  for code = range[1], range[2], range[3] == 1 and 2 or 1 do LOWER[code] = code + range[3] end
end

local function utf8_of(code) -- LuaJIT has no utf8.char
  if code < 0x80 then return string.char(code) end
  local tail, room = "", 64
  while code >= room do
    tail, code, room = string.char(0x80 + code % 64) .. tail, math.floor(code / 64), room / 2
  end
  return string.char(256 - 2 * room + code) .. tail
end

-- A letter in lower case, a space or nothing for any other character, or nil if it is not UTF-8.
local function letter_of(bytes)
  if #bytes > 4 then return nil end
  local code = bytes:byte() % 2 ^ (7 - #bytes)
  for i = 2, #bytes do code = code * 64 + bytes:byte(i) % 64 end
  if utf8_of(code) ~= bytes or code >= 0xD800 and code < 0xE000 or code > 0x10FFFF then return end
  if is_among(code, INVISIBLE) then return "" end
  return is_among(code, NOT_LETTERS) and " " or utf8_of(LOWER[code] or code)
end

-- Returns a function that turns each block of a file into UTF-8.
local function decoder_for(mark)
  if mark ~= "\255\254" and mark ~= "\254\255" then return function(block) return block end end
  local high, surrogate = mark == "\255\254" and 2 or 1, nil
  local function decode(unit)
    local code, first = #unit == 2 and unit:byte(high) * 256 + unit:byte(3 - high) or 0, surrogate
    surrogate = code >= 0xD800 and code < 0xDC00 and code
    if first and code >= 0xDC00 and code < 0xE000 then
      return utf8_of(0x10000 + (first - 0xD800) * 1024 + code - 0xDC00)
    end
    return (first and "\0" or "") .. (surrogate and "" or utf8_of(code))
  end
  return function(block) return (block:gsub("..?", decode)) end
end

-- The reader cuts each file into chunks, never in the middle of a word.
local function read_file(path)
  local file, problem = io.open(path, "rb")
  if not file then error(problem, 0) end
  local known, decode, rest, held, warned = {}, nil, "", {}, false
  local function letter(bytes)
    known[bytes] = known[bytes] or bytes:byte() > 127 and letter_of(bytes)
    if not known[bytes] and not warned then
      warned = io.stderr:write("wordfreq: warning: " .. path .. " is neither UTF-8 text nor " ..
        "UTF-16 with a byte-order mark, so its words may be cut; convert it with iconv\n")
    end
    return known[bytes] or " "
  end
  repeat
    local block, reason = file:read(CHUNK_SIZE)
    if reason then error(path .. ": " .. reason, 0) end
    decode = decode or decoder_for(block and block:sub(1, 2))
    local text = rest .. decode(block or "")
    rest = block and text:sub(-3):match "[\192-\255][\128-\191]*$" or "" -- it may go on
    text = block and text:sub(1, #text - #rest) or text .. " "
    -- Control characters are not text: they give away most UTF-16 that has no mark.
    if text:match "^[\7-\13\26-\127]*()" <= #text then
      text = text:gsub("[^\7-\13\26-\127][\128-\191]*", letter)
    end
    local cut = text:match "^.*()[^A-Za-z\128-\255]"
    held[#held + 1] = text:sub(1, cut)
    if cut then
      chunks:put(table.concat(held))
      held = { text:sub(cut + 1) }
    end
  until not block
  file:close()
end

local function reader(paths)
  for _, path in ipairs(paths) do read_file(path) end
  chunks:close()
end

-- A worker trades the tally of its last chunk for a new chunk. In a transaction, it does both or
-- sleeps having done neither, so it never sits on a chunk that another worker could be counting.
local function trade(tally)
  local chunk = chunks:take()
  tallies:put(tally)
  return chunk
end

local function worker()
  local chunk = chunks:take()
  while chunk do
    local tally = {}
    for word in chunk:lower():gmatch "[a-z\128-\255]+" do
      tally[word] = (tally[word] or 0) + 1
    end
    chunk = tram.atomic(trade, tally)
  end
end

local function fail(problem)
  io.stderr:write("wordfreq: " .. tostring(problem) .. "\n")
  os.exit(1, true) -- Closing the state cancels the other lanes.
end

local function own_sources()
  local sources = (arg[0]:match "^.*[/\\]" or "./") .. "../csrc"
  local command = "find '" .. sources:gsub("'", [['\'']]) .. "' -name '*.[ch]'"
  if package.config:find "^\\" then
    command = ('cd /d "%s" && dir /b /s *.c *.h'):format((sources:gsub("/", "\\")))
  end
  local find = io.popen(command)
  local paths = {}
  for path in find:lines() do paths[#paths + 1] = path end
  return find:close() and paths or fail "name the files to count"
end

local lanes = { tram.spawn(reader, #arg > 0 and { ... } or own_sources()) }
for _ = 1, WORKERS do lanes[#lanes + 1] = tram.spawn(worker) end

-- The main script waits for three things at once. Joining is a transaction like taking, so
-- or_else chooses among them, and a lane that dies cannot leave the script waiting for a tally.
local function a_failure()
  for _, lane in ipairs(lanes) do
    local ok, problem = lane:join(0)
    if ok == false then return nil, problem end
  end
  tram.retry()
end

local function a_tally() return tallies:take() end

local function the_end()
  for _, lane in ipairs(lanes) do lane:join() end
end

local counts, words = {}, {}
while true do
  local tally, problem = tram.or_else(a_failure, a_tally, the_end)
  if problem then fail(problem) end
  if not tally then break end
  for run, count in pairs(tally) do
    local word = run:gsub("^\226\128[\140\141]", "") -- a joiner starts no word, as between emoji
    if not counts[word] and word ~= "" then words[#words + 1] = word end
    counts[word] = (counts[word] or 0) + count
  end
end

table.sort(words, function(a, b)
  if counts[a] ~= counts[b] then return counts[a] > counts[b] end
  return a < b
end)

local function check(written, problem)
  if not written then fail("cannot write the counts: " .. problem) end
end
for _, word in ipairs(words) do check(io.write(("%7d %s\n"):format(counts[word], word))) end
check(io.flush())
