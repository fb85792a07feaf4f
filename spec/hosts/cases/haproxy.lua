require "tram.haproxy"
local run_case = dofile "cases.lua"(function(seconds) core.msleep(math.floor(seconds * 1000)) end)

core.register_action("case", { "http-req" }, function(txn)
  local name = txn.sf:path():sub(2)
  if name == "background" then core.register_task(function() run_case "take" end) end
  if name == "done" then txn:done { status = 200, body = run_case "keep_lock" } end
  txn:set_var("txn.answer", name == "background" and "started" or run_case(name))
end)

core.register_fetches("take", function() return run_case "take" end)

core.register_service("job", "http", function(applet)
  local answer = run_case "job"
  applet:set_status(200)
  applet:add_header("content-length", #answer)
  applet:start_response()
  applet:send(answer)
end)
