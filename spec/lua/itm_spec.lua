-- tram-itm as it is installed: its files, the ways to link it, and its example.
local Site = require "spec.embed.site"
local support = require "spec.lua.support"

if not Site.HAS_ITM then
  pending "tram-itm needs a compiler with -fgnu-tm, for x86-64 or aarch64 Linux, and no sanitizer"
  return
end

local site

setup(function() site = Site.new() end)
teardown(function() site:remove() end)

local function run(program) return site:sh(("timeout %d %s"):format(support.PATIENCE, program)) end

local function source(name, text)
  support.write_file(site.path .. "/" .. name, text)
  return "$SITE/" .. name
end

it("is installed and uninstalled with the rest", function()
  local where = [[PREFIX=/opt DESTDIR="$SITE/stage"]]
  local list = "cd $SITE/stage/opt; find . -name '*itm*' | LC_ALL=C sort | xargs"
  site:make("install " .. where)
  assert.equal("./include/tram_itm.h ./lib/libtram-itm.a ./lib/libtram-itm.so " ..
               "./lib/libtram-itm.so.0 ./lib/pkgconfig/tram-itm.pc\n", site:sh(list))
  site:make("uninstall " .. where)
  assert.equal("\n", site:sh(list))
end)

it("exports the ABI and its header's calls, and holds no core of its own", function()
  local names = site:sh "nm -D --defined-only $SITE/usr/lib/libtram-itm.so | awk '{ print $3 }'"
  local header = support.read_file "csrc/include/tram_itm.h"
  assert.matches("_ITM_beginTransaction", names)
  for name in names:gmatch "%S+" do
    local call = name:match "^tram_itm_(.*)"
    assert(name:find "^_ITM_" or name:find "^_ZGTt" or
           call and (header:find(name .. "%(") or header:find("JOINS%(" .. call .. "%)")), name)
  end
end)

describe("the example", function()
  local EXPECTED = ("Retry Await WaitPred "):gsub("(%a+) ", [[
%1: the items add up to 500500
  while Produce1Consume2 sleeps: in progress = 0, items = 0
  it took 2, then 1
]])

  for how, libraries in pairs {
    ["with the shared library"] = Site.ITM,
    ["with libtram named first"] = Site.TRAM .. " " .. Site.ITM,
    ["wholly static"] = "-static $(pkg-config --static --cflags --libs tram-itm)",
  } do
    it("waits in each way, and composes, " .. how, function()
      assert.equal(EXPECTED, run(site:build("buffer", "-O2 -fgnu-tm -Wno-clobbered",
                                            "examples/itm_buffer.c", libraries)))
    end)
  end
end)

it("serves a program that knows nothing of Tram, and the clones of what that loads", function()
  site:build("plugin.so", "-shared -fPIC -fgnu-tm", source("plugin.c", [[
    __attribute__((transaction_safe)) void add(long *to) { ++*to; }
  ]]), Site.ITM)
  local program = site:build("host", "-fgnu-tm", source("host.c", [[
    #include <dlfcn.h>
    #include <stdio.h>
    const char *_ITM_libraryVersion(void);
    void (*add)(long *) __attribute__((transaction_safe));
    long count;
    static void add_unless(int cancels) {
      __transaction_atomic {
        add(&count);
        if (cancels) __transaction_cancel;
      }
    }
    int main(int argc, char **argv) {
      for (int round = 0; round < 5; round++) {
        void *plugin = dlopen(argv[argc - 1], RTLD_NOW);
        add = dlsym(plugin, "add");
        add_unless(round % 2);
        dlclose(plugin);
      }
      printf("%.4s %ld\n", _ITM_libraryVersion(), count);
    }
  ]]), Site.ITM, "-ldl")
  assert.equal("Tram 3\n", run(program .. " $SITE/plugin.so"))
end)

it("reruns and cancels a block that was not optimized, and has saved a local struct", function()
  local program = site:build("saves", "-O0 -fgnu-tm", source("saves.c", [[
    #include <stdio.h>
    long count;
    static void add(long amount) {
      struct { long amount, unused; } own = {0, 0};
      __transaction_atomic {
        own.amount = amount;
        count += own.amount;
        if (amount == 2) __transaction_cancel;
      }
    }
    int main(void) {
      for (long amount = 1; amount <= 40; amount++) add(amount);
      printf("%ld\n", count);
    }
  ]]), Site.ITM)
  assert.equal("818\n", site:sh("TRAM_CHAOS=1 timeout " .. support.PATIENCE .. " " .. program))
end)

local function in_cxx(name, ...)
  site:sh(("$TEST_CC -fgnu-tm -o $SITE/%s -x c++ %s"):format(name, table.concat({ ... }, " ")))
  return site.path .. "/" .. name
end

local it_in_cxx = select(1, support.shell "echo | $TEST_CC -x c++ -fsyntax-only -") == 0 and it or
                  pending

it_in_cxx("lets a static program replace new and delete", function()
  local program = in_cxx("replaces", source("replaces.cc", [[
    #include <cstdio>
    #include <cstdlib>
    long live;
    int *kept;
    void *operator new(size_t size) transaction_safe { return live++, malloc(size); }
    void operator delete(void *memory) transaction_safe noexcept { live--, free(memory); }
    void operator delete(void *memory, size_t) transaction_safe noexcept { live--, free(memory); }
    int main() {
      for (int i = 0; i < 3; i++) __transaction_atomic {
        delete kept;
        kept = new int;
      }
      std::printf("%ld\n", live);
    }
  ]]), "-static $(pkg-config --static --libs tram-itm) -lstdc++")
  assert.equal("1\n", run(program))
end)

it_in_cxx("says so when the C++ runtime was loaded after it", function()
  in_cxx("late.so", "-shared -fPIC", source("late.cc", [[
    int *kept;
    extern "C" void allocate() { __transaction_atomic { kept = new int; } }
    extern "C" void toss() { try { __transaction_atomic { kept++; throw 1; } } catch (int) {} }
  ]]), Site.ITM, "-lstdc++")
  local program = site:build("early", "-fgnu-tm", source("early.c", [[
    #include <dlfcn.h>
    int count;
    int main(int argc, char **argv) {
      __transaction_atomic { count += argc; }
      ((void (*)(void))dlsym(dlopen(argv[1], RTLD_NOW), argv[2]))();
    }
  ]]), Site.ITM, "-ldl")
  for _, call in ipairs { "allocate", "toss" } do
    local command = "ulimit -c 0; TRAM_CHAOS=1 %s $SITE/late.so %s"
    assert.matches("link the program with libstdc++",
                   select(3, site:try(command:format(program, call))), 1, true)
  end
end)
