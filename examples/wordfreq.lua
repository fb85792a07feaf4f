-- Counts the words in files, by default Tram's own sources:  lua examples/wordfreq.lua [FILE...]
--
--   reader --chunks--> workers --tallies--> main script
--
-- A word is a run of the ASCII letters, folded to lower case. Any other byte ends it, even an
-- accented letter, and so does the end of a file. With LC_ALL=C, this prints exactly the same:
--
--   for file in FILE...; do cat "$file"; echo; done |
--     tr -cs A-Za-z '\n' | tr A-Z a-z | grep . | sort | uniq -c | sort -k1,1nr -k2
--
-- Both queues are bounded, so memory grows with the vocabulary and not with the input.
local tram = require "tram"

local WORKERS, CHUNK_SIZE = 4, 256 * 1024
local chunks, tallies = tram.queue(WORKERS), tram.queue(WORKERS)

-- The reader cuts each file into chunks, never in the middle of a word.
local function read_file(path)
  local file, problem = io.open(path, "rb")
  if not file then error(problem, 0) end
  local function read()
    local block, reason = file:read(CHUNK_SIZE)
    if reason then error(path .. ": " .. reason, 0) end
    return block
  end

  local block, held = read(), {}
  if block and (block:find "^\255\254" or block:find "^\254\255") then
    io.stderr:write("wordfreq: warning: " .. path .. " looks like UTF-16, so each letter will " ..
                    "count as a word; convert it with iconv -f UTF-16 -t UTF-8\n")
  end
  while block do
    local cut = block:match "^.*()[^A-Za-z]"
    held[#held + 1] = block:sub(1, cut)
    if cut then
      chunks:put(table.concat(held))
      held = { block:sub(cut + 1) }
    end
    block = read()
  end
  chunks:put(table.concat(held))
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
    for word in chunk:lower():gmatch "[a-z]+" do tally[word] = (tally[word] or 0) + 1 end
    chunk = tram.atomic(trade, tally)
  end
end

local function fail(problem)
  io.stderr:write("wordfreq: " .. tostring(problem) .. "\n")
  os.exit(1, true) -- Closing the state cancels the other lanes.
end

local function own_sources()
  local root = (arg[0]:match "^.*/" or "./"):gsub("'", [['\'']]) .. ".."
  local find = io.popen("find '" .. root .. "/csrc' -name '*.[ch]'")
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
  for word, count in pairs(tally) do
    if not counts[word] then words[#words + 1] = word end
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
