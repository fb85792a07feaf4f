--- The tenfold rows for each kind of wait, and for the cycle collector: the name, the workload with
--- a %d for its size, and the usual size.
local rows = {}

local function add(name, workload, size) rows[#rows + 1] = { name, workload, size } end

for _, wait in ipairs {
  "take", "put", "select", "timeout", "semaphore", "barrier", "promise", "key", "wait_pred",
  "at_least", "equal", "use_up", "notify_one", "notify_best", "lock", "subscribe", "defer",
  "defer_lock", "put_all",
} do
  add("crowd/" .. wait, "crowd wait=" .. wait .. " count=%d", 1000)
end

for _, wait in ipairs { "take", "at_least", "defer" } do
  add("crowd/lanes/" .. wait, "crowd lanes=1 wait=" .. wait .. " count=%d", 50)
end

for _, way in ipairs { "retry", "await", "wait_until", "within", "wait_pred", "overdraw" } do
  add("choice/" .. way, "wide way=" .. way .. " count=%d", 500)
end

for _, container in ipairs { "queue", "table" } do
  add("cycles/" .. container, "cycles container=" .. container .. " count=%d", 50000)
end

add("wake/lanes", "idle_lanes count=%d", 20)
add("wake/tasks", "task_round_trip blocked=%d", 1000)
-- Ten times this is just short of a power of two, where a Lua table of the blocked would be full.
add("wake/tasks/full", "task_round_trip blocked=%d", 1638)

return rows
