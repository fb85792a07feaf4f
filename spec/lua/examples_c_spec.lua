local support = require "spec.lua.support"

if support.WINDOWS then return pending "examples_c: they need POSIX files" end

local quote = support.quote

local EXAMPLES = (os.getenv "BUILD" or "build") .. "/examples/"
local SANITIZED = (os.getenv "SANITIZE" or "") ~= ""
local LINUX = select(2, support.shell "uname -s") == "Linux\n"

-- A disk to preload. It is full after ROOM bytes, and fails the BAD_SYNC-th fsync of a plain file.
-- As each other fsync ends, it prints whose it was, and the sizes of "journal" and "data".
local DISK = [[
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static _Atomic long written, syncs;

static long setting(const char *name) { return getenv(name) ? atol(getenv(name)) : 0; }

ssize_t write(int fd, const void *bytes, size_t size) {
  if (fd > 2 && setting("ROOM")) {
    long room = setting("ROOM") - written;
    if (room <= 0) return errno = ENOSPC, -1;
    if (size > room) size = room;
    written += size;
  }
  return syscall(SYS_write, fd, bytes, size);
}

int fsync(int fd) {
  struct stat file, journal = {0}, data = {0};
  fstat(fd, &file);
  if (S_ISREG(file.st_mode) && ++syncs == setting("BAD_SYNC")) return errno = EIO, -1;
  int result = syscall(SYS_fsync, fd);
  stat("journal", &journal);
  stat("data", &data);
  dprintf(1, "%s %ld %ld\n",
          file.st_ino == journal.st_ino ? "journal" : file.st_ino == data.st_ino ? "data" : "other",
          (long)journal.st_size, (long)data.st_size);
  return result;
}
]]

local root, directory, programs, on_disk

local function output_of(command)
  local status, stdout, stderr = support.shell(command)
  assert.equal(0, status, command .. "\n" .. stderr)
  return stdout
end

-- Runs a command in the test's directory, with the examples on its path.
local function run(command)
  return support.shell(("cd %s && PATH=%s:$PATH && %s")
    :format(quote(directory), quote(programs), command))
end

local function read(name) return support.read_file(directory .. "/" .. name) end
local function write(name, text) support.write_file(directory .. "/" .. name, text) end
local function exists(name) return run("test -e " .. name) == 0 end

setup(function()
  root = output_of "mktemp -d":match "[^\n]+"
  programs = output_of("cd " .. quote(EXAMPLES) .. " && pwd"):match "[^\n]+"
  if not LINUX then return end
  support.write_file(root .. "/disk.c", DISK)
  output_of(("cd %s && ${CC:-cc} -shared -fPIC -o disk.so disk.c"):format(quote(root)))
  on_disk = ("ASAN_OPTIONS=$ASAN_OPTIONS:verify_asan_link_order=0 LD_PRELOAD=%s ")
    :format(quote(root .. "/disk.so"))
end)

teardown(function() support.shell("rm -rf " .. quote(root)) end)

before_each(function()
  directory = output_of("mktemp -d " .. quote(root .. "/XXXXXX")):match "[^\n]+"
end)

describe("examples/durable.c", function()
  it("appends the lines to both files", function()
    assert.same({ 0, "", "" }, { run "durable journal data one '' && durable journal data 'a b'" })
    assert.same({ "one\n\na b\n", "one\n\na b\n" }, { read "journal", read "data" })
  end)

  it("names a file that it cannot open, and writes nothing", function()
    assert.same({ 1, "", "durable: no/data: No such file or directory\n" },
                { run "durable journal no/data one" })
    assert.equal("", read "journal")
    assert.same({ 2, "", "usage: durable JOURNAL DATA LINE...\n" }, { run "durable journal data" })
  end)

  if not LINUX then return end

  it("writes no line to the data until its fsync in the journal has ended", function()
    local LINES, LENGTH = 60, #"100\n"
    local status, trace, stderr = run(on_disk .. "durable journal data $(seq 100 159)")
    assert.same({ 0, "" }, { status, stderr })
    local synced = { journal = 0, data = 0, other = 0 }
    for file, journal, data in trace:gmatch "(%a+) (%d+) (%d+)\n" do
      local size = { journal = tonumber(journal), data = tonumber(data), other = 0 }
      if file == "other" then assert.equal(0, size.journal, "the directory comes first") end
      if file ~= "other" then assert.equal((synced[file] + 1) * LENGTH, size[file], trace) end
      assert(size.data <= synced.journal * LENGTH, trace)
      synced[file] = synced[file] + 1
    end
    assert.same({ journal = LINES, data = LINES, other = 2 }, synced)
    assert.equal(read "journal", read "data")
  end)

  it("keeps a line out of the data if its fsync in the journal fails", function()
    local status, _, stderr = run("BAD_SYNC=1 " .. on_disk .. "durable journal data one two")
    assert.same({ 1, "durable: journal: Input/output error\n" }, { status, stderr })
    assert.same({ "one\n", "" }, { read "journal", read "data" })
  end)

  it("reports a full disk under either file", function()
    local FULL = { 1, "", "durable: full: No space left on device\n" }
    assert.same(FULL, { run "ln -s /dev/full full && durable full data one two" })
    assert.same(FULL, { run "durable journal full one two" })
    assert.same({ "one\ntwo\n", "" }, { read "journal", read "data" })
  end)
end)

describe("examples/dedup.c", function()
  local CHUNK_MIN, CHUNK_MAX, SIGNATURE, RECORD_SIZE = 2048, 65536, "TRAMDUP\1", 13

  local function noise(size, seed)
    local bytes, state = {}, seed
    for i = 1, size do
      state = state * 16807 % 2147483647
      bytes[i] = string.char(state % 256)
    end
    return table.concat(bytes)
  end

  -- Compresses the file "input", checks that it is restored, and returns the archive.
  local function round_trip()
    assert.same({ 0, "", "" }, { run("rm -f archive output && dedup compress input archive && " ..
                                     "dedup restore archive output && cmp input output") })
    return read "archive"
  end

  local function archive_of(text)
    write("input", text)
    return round_trip()
  end

  -- The kinds of the records as a string, and a list of each one's offset and CRC.
  local function records_of(archive)
    local kinds, records, at = "", {}, #SIGNATURE
    while at < #archive do
      local kind, low, middle, high = archive:sub(at + 1, at + 1), archive:byte(at + 2, at + 4)
      kinds = kinds .. kind
      records[#kinds] = { offset = at, crc = archive:sub(at + 10, at + RECORD_SIZE) }
      at = at + RECORD_SIZE + (kind == "S" and low + 256 * middle + 65536 * high or 0)
    end
    return kinds, records
  end

  -- What restoring it complains of. It must leave no output.
  local function complaint_about(archive)
    write("damaged", archive)
    local status, stdout, stderr = run "dedup restore damaged new; echo $?; ls new 2>&-; :"
    assert.same({ 0, "1\n" }, { status, stdout })
    return stderr:match "^dedup: damaged: (.*)\n$"
  end

  it("restores an empty file", function()
    assert.equal(SIGNATURE .. "E" .. ("\0"):rep(12), archive_of "")
  end)

  it("restores files of the sizes at which its buffers end", function()
    for _, size in ipairs { 1, CHUNK_MIN, CHUNK_MIN + 1, CHUNK_MAX, 8 * CHUNK_MAX + 1 } do
      archive_of(("abcdefg"):rep(size):sub(1, size))
    end
  end)

  it("restores a program, and shrinks it", function()
    local program = support.read_file(programs .. "/dedup")
    assert(#archive_of(program) < #program * 0.7)
  end)

  it("stores a repetitive file's one chunk once", function()
    assert.equal("S" .. ("R"):rep(99) .. "E", (records_of(archive_of(("\0"):rep(100 * CHUNK_MAX)))))
  end)

  it("stores repeats once, however they are shifted", function()
    local block = noise(400000, 1)
    local once = #archive_of(block)
    assert(once >= #block and once < #block * 1.01, once)
    local thrice = #archive_of(block .. "x" .. block .. "yz" .. block)
    assert(thrice < once * 1.2, thrice)
  end)

  it("keeps apart chunks that have the same hash", function()
    -- Adding the CRC's own polynomial to a message, at any place, leaves its CRC the same.
    local function colliding(at)
      return ("\0"):rep(at) .. "\65\6\113\219\1" .. ("\0"):rep(CHUNK_MAX - at - 5)
    end
    local three = colliding(0) .. colliding(1) .. colliding(2)
    local kinds, records = records_of(archive_of(three .. three))
    assert.equal("SSSRRRE", kinds)
    for i = 2, 6 do assert.equal(records[1].crc, records[i].crc) end
  end)

  it("streams tens of megabytes, to the same archive from a pipe as from a file", function()
    local SIZE, copies = SANITIZED and 4e6 or 24e6, {}
    local sources = output_of "cat csrc/*/*.[ch] csrc/lua/*/*.[ch]"
    for i = 1, math.ceil(SIZE / #sources) do copies[i] = sources .. noise(1000, i) end
    local archive = archive_of(table.concat(copies))
    assert(#archive < SIZE / 8, #archive)
    assert.same({ 0, "", "" }, { run("cat input | dedup compress - piped && cmp archive piped " ..
                                     "&& dedup restore piped - | cmp - input") })
  end)

  -- A sanitizer's own memory would swamp the figure, which only Linux reports.
  if LINUX and not SANITIZED then
    it("needs far less memory than its input takes", function()
      local status, stdout = run [[
        mkfifo pipe && { dedup compress pipe archive & } && exec 3> pipe &&
        head -c 50000000 /dev/zero >&3 && grep VmHWM /proc/$!/status && exec 3>&- && wait $! &&
        getconf _NPROCESSORS_ONLN]]
      assert.equal(0, status)
      local peak, cores = stdout:match "(%d+) kB\n(%d+)"
      assert(tonumber(peak) < 10000 + 2000 * tonumber(cores), stdout)
    end)
  end

  it("names an input that it cannot read, and leaves no archive", function()
    assert.same({ 1, "", "dedup: missing: No such file or directory\n" },
                { run "dedup compress missing archive" })
    assert.same({ 1, "", "dedup: .: Is a directory\n" }, { run "dedup compress . archive" })
    assert.is_false(exists "archive")
  end)

  it("overwrites nothing", function()
    local archive = archive_of "precious"
    assert.same({ 1, "", "dedup: input: File exists\n" }, { run "dedup compress input input" })
    assert.same({ 1, "", "dedup: archive: File exists\n" }, { run "dedup restore archive archive" })
    assert.same({ "precious", archive }, { read "input", read "archive" })
  end)

  it("explains its use", function()
    for _, words in ipairs { "", "pack a b", "compress a", "compress a -", "restore - a" } do
      local status, _, stderr = run("dedup " .. words)
      assert.equal(2, status)
      assert.matches("^usage: dedup compress", stderr)
    end
  end)

  if LINUX then
    it("reports a full or failing disk, and removes what it had written", function()
      archive_of(noise(200000, 2))
      for _, command in ipairs { "dedup compress input new", "dedup restore archive new" } do
        assert.same({ 1, "", "dedup: new: No space left on device\n" },
                    { run("ROOM=100000 " .. on_disk .. command) })
        assert.same({ 1, "", "dedup: new: Input/output error\n" },
                    { run("BAD_SYNC=1 " .. on_disk .. command) })
        assert.is_false(exists "new")
      end
      assert.same({ 1, "", "dedup: standard output: No space left on device\n" },
                  { run "dedup restore archive - > /dev/full" })
    end)
  end

  it("refuses what is not an archive of its version", function()
    local archive = archive_of "text"
    assert.equal("not a dedup archive", complaint_about "")
    assert.equal("not a dedup archive", complaint_about "some other kind of file")
    assert.equal("the archive is from another version of dedup",
                 complaint_about("TRAMDUP\2" .. archive:sub(#SIGNATURE + 1)))
    assert.same({ 1, "", "dedup: /dev/stdin: an archive must be a file, not a pipe\n" },
                { run ": | dedup restore /dev/stdin -" })
  end)

  it("notices a truncated archive, even between records", function()
    local archive = archive_of(("\0"):rep(2 * CHUNK_MAX) .. "tail")
    for _, record in ipairs(select(2, records_of(archive))) do
      for _, length in ipairs { record.offset - 1, record.offset, record.offset + 12 } do
        assert.equal("the archive is truncated", complaint_about(archive:sub(1, length)))
      end
    end
  end)

  it("notices damage to any field, and records that are lost, moved or added", function()
    local archive = archive_of(("\0"):rep(2 * CHUNK_MAX) .. "tail")
    local kinds, records = records_of(archive)
    assert.equal("SRSE", kinds)
    local function assert_corrupt(...)
      assert.equal("the archive is corrupt", complaint_about(table.concat { ... }))
    end
    local parts = {}
    for i, record in ipairs(records) do
      parts[i] = archive:sub(record.offset + 1, records[i + 1] and records[i + 1].offset)
      for _, field in ipairs { 1, 2, 9, 10, kinds:sub(i, i) == "S" and RECORD_SIZE + 5 or nil } do
        local at = record.offset + field
        assert_corrupt(archive:sub(1, at - 1), string.char((archive:byte(at) + 1) % 256),
                       archive:sub(at + 1))
      end
    end
    assert_corrupt(SIGNATURE, parts[1], parts[3], parts[4])
    assert_corrupt(SIGNATURE, parts[1], parts[3], parts[2], parts[4])
    assert_corrupt(archive, "more")
  end)
end)
