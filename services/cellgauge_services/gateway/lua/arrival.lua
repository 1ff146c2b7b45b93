-- Runs on a request's headers, before any of its body is kept.

local function random_hex(groups)
  local parts = {}
  for index = 1, groups do
    parts[index] = string.format("%04x", math.random(0, 0xffff))
  end
  return table.concat(parts)
end

-- Each of Envoy's threads has its own Lua state, and must draw its own ids.
math.randomseed(os.time() + tonumber(tostring({}):match("0x%x+")))

local TRACEPARENT = "^%x%x%-" .. ("%x"):rep(32) .. "%-" .. ("%x"):rep(16) .. "%-%x%x$"

function envoy_on_request(request)
  local headers = request:headers()
  local id = headers:get("x-request-id") or ""
  if #id > 128 or not id:find("^[%w_.:=+/-]+$") then
    headers:replace("x-request-id", random_hex(8))
  end
  local traceparent = headers:get("traceparent")
  if traceparent and not traceparent:find(TRACEPARENT) then
    headers:remove("traceparent")
  end
  headers:remove("x-envoy-original-method")
  if (tonumber(headers:get("content-length") or "") or 0) > LARGEST_BODY_BYTES then
    request:respond({[":status"] = "413"}, "")
  end
end
