function love.conf(settings)
  settings.window.title = "Tram"
  if not os.getenv "HEADLESS" then return end
  local needed = { thread = true, event = true, timer = true, math = true }
  for name in pairs(settings.modules) do settings.modules[name] = needed[name] or false end
end
