--- Bugs that the checks must find. All are planted in one copy of csrc, where each is live only if
--- the environment variable PLANTED has its number.

---@class history.Bug
---@field name string
---@field file string in csrc
---@field text string is there once; the expression between its two @ goes wrong
---@field wrong string what that becomes
---@field fault string how the report must start
---@field engine? string
---@field trial? string the comparison with the model that must find it, if not the history checker

---@return history.Bug
local function bug(name, fault, file, text, wrong, traits)
  local made = traits or {}
  made.name, made.fault, made.file, made.text, made.wrong = name, fault, file, text, wrong
  return made
end

local DIFFERS, NO_ORDER = "differs from the model", "no order explains"

local bugs = {
  bug("a commit does not check what it both read and wrote", "lost update",
    "engine/lazy.h", "word = @locker->before@;", "read->version"),
  bug("a commit checks only what it wrote", "not serializable",
    "engine/lazy.h", "(locker || @!lazy_stands_after_all(attempt, read)@)", "0"),
  bug("some commits write nothing", "not strict",
    "engine/lazy.h", "if (@!attempt->writes.entries.count@) return true;",
    "attempt->writes.entries.count <= (rand() % 2 ? 2 : 0)"),
  bug("an attempt reads on after a conflict", "not opaque",
    "engine/lazy.c", "|| @!lazy_validate(attempt)@)", "(lazy_validate(attempt), 0)"),
  bug("a recent read does not check the earlier ones", "unrepeatable read",
    "engine/lazy.h", "if (@!orec_same_version(atomic_load(read->orec), read->version)@) return",
    "0"),
  bug("a nested level's overwrites are not undone", "own write",
    "engine/write_log.c", "items[old->position].value = @old->value@;",
    "log->entries.items[old->position].value"),
  bug("a byte store loses its value", "lost value",
    "engine/write_log.c", "entry->value = @(entry->value & ~mask) + value@;", "0"),
  bug("a nested error is not reported", "wrong result",
    "sync/scope.c", "  return @tx->attempt.error@;", "0"),
  bug("a commit wakes nobody", "hang",
    "tx/watch.c", "(@watcher->mask & change->changed@)", "0"),
  bug("no conflict is counted", "never happened: conflicts",
    "sync/scope.c", "@tx_count(tx, TRAM_ABORTS)@;", "(void)0"),
  bug("loads of own memory are forgotten when the bias ends", "unrepeatable read",
    "tx/bias.c", "@i < bias->loads.count@;", "0"),
  bug("an intruder's commit is taken for an old one", "lost update",
    "tx/bias.c", "if (@attempt->reads.items[i].version >= bias->clock + CLOCK_STEP@)", "0"),
  bug("an intruder does not tick the clock", "lost update",
    "tx/sharing.c", "@clock_tick(atomic_load(&version_clock.now))@;", "0"),
  bug("an intruder does not tell the owner", "lost update",
    "tx/sharing.c", "->notice, @SLOT_INTRUSION@);", "0"),
  bug("a thread that is alone commits only some of its writes", "lost update",
    "tx/solitude.h", "if (@likely(is_held)@) write_log_apply(log);", "is_held && rand() % 2"),
  bug("writes in place are not undone", "dirty read",
    "engine/eager.c", "@eager_undo_since(attempt, 0)@;", "(void)0", { engine = "eager" }),
  bug("a nested level's writes in place are not undone", "own write",
    "engine/eager.c", "step->size, @step->old@)", "memory_load(step->addr, step->size)",
    { engine = "eager" }),
  bug("a read does not look at the sequence lock", "not opaque",
    "engine/norec.c", "for (; @atomic_load(&norec.sequence) != attempt->snapshot@;", "0",
    { engine = "norec" }),

  bug("wait_until takes a false relation for true", DIFFERS,
    "data/wait_until.c", "if (@outcome != RELATION_FAILS@)", "(outcome = RELATION_HOLDS, 1)",
    { trial = "var alone" }),
  bug("a bounded queue takes one too many", DIFFERS,
    "data/queue.c", "room_until = @taken / QUEUE_ONE_ITEM + queue->capacity@;",
    "taken / QUEUE_ONE_ITEM + queue->capacity + 1", { trial = "queue alone" }),
  bug("select says closed when it is only empty", DIFFERS,
    "lua/objects/queue.c", "outcome = @NOT_READY@;", "TRAM_ECLOSED", { trial = "select alone" }),
  bug("a table's length is one too many", DIFFERS,
    "data/table.c", "*border = @bracket.present@;", "bracket.absent", { trial = "table alone" }),
  bug("a release gives up every hold", DIFFERS,
    "sync/latch.c", "if (@*holds < latch_depth(word)@)", "0", { trial = "lock alone" }),
  bug("the last permit is never taken", DIFFERS,
    "data/semaphore.c", "@permits - 1@", "permits - (permits > 1)", { trial = "semaphore alone" }),
  bug("a promise can be settled twice", DIFFERS,
    "data/promise.c", "@before != PROMISE_PENDING@", "0", { trial = "promise alone" }),
  bug("a blocked branch is not undone", DIFFERS,
    "sync/scope.c", "@tx_roll_back(tx, level)@;", "(void)0", { trial = "all alone" }),
  bug("of equal priorities the last is best", "woke the wrong waiters",
    "sync/cond_heap.c", "(@a_rank > b_rank@)", "a_rank < b_rank", { trial = "cond" }),
  bug("one who times out still counts as arrived", "miscounted arrivals",
    "data/barrier.c", "@arrived - 1@", "arrived", { trial = "barrier" }),
}

-- Only another lane can tell these. A bug in every commit could corrupt memory, or hang the trial's
-- own barrier, before the model has its say. So each is one read that is not validated.
local function add_forgotten_read(container, file, text, tx)
  bugs[#bugs + 1] = bug("a " .. container .. " forgets a read", NO_ORDER, file, text,
    ("%s && (tx_forget_reads(%s, tx_read_mark(%s) - 1), 1)"):format(text:match "@(.*)@", tx, tx),
    { trial = container .. " in parallel" })
end

add_forgotten_read("var", "lua/objects/var.c",
  "return @var_get(call->tx, var, &call->got)@ ?", "call->tx")
add_forgotten_read("queue", "data/queue.c", "if (@*item == VALUE_NIL@)", "tx")
add_forgotten_read("select", "data/queue.c", "if (@*item == VALUE_NIL@)", "tx")
add_forgotten_read("table", "data/table.c", "@tx_read_sum(tx, &table->count, count)@", "tx")
add_forgotten_read("semaphore", "data/semaphore.c", "if (@permits > 0@)", "tx")
add_forgotten_read("promise", "data/promise.c", "@tx_read(tx, &promise->status, &before)@", "tx")
add_forgotten_read("lock", "sync/latch.c", "if (@word == LATCH_FREE@)", "tx")

bugs[#bugs + 1] = bug("no conflict is counted in Lua", "never happened: conflicts",
  "sync/scope.c", "@tx_count(tx, TRAM_ABORTS)@;", "(void)0", { trial = "var in parallel" })

-- Those that differ only in who must find them are planted once.
local numbers = {}
for index, each in ipairs(bugs) do
  local place = each.file .. each.text .. each.wrong
  numbers[place] = numbers[place] or index
  each.number = numbers[place]
end

return bugs
