-- Runs on each whole request, just before the transcoder, and on its answer just after.

local function refuse(request, status, field, problem)
  if field ~= "" then
    request:streamInfo():dynamicMetadata():set("cellgauge", "field", field)
    problem = field .. ": " .. problem
  end
  request:respond({[":status"] = status}, problem)
end

-- The same test as the transcoder's, which leaves exactly these requests alone.
local function is_grpc(content_type)
  return content_type == "application/grpc" or content_type:sub(1, 17) == "application/grpc+"
end

-- A HealthCheckRequest is a five-byte frame, the tag of its one field, a length and the name.
local function route_health_check(headers, body, size)
  local name = size > 7 and size < 128 and body:getBytes(7, size - 7) or ""
  headers:replace("x-cellgauge-service", name:match("^[%w.]+$") or "-")
end

local function is_get_route(path)
  for _, pattern in ipairs(GET_ROUTES) do
    if path:find(pattern) then
      return true
    end
  end
  return path == "/openapi.json"
end

local ESCAPES = {['"'] = '\\"', ["\\"] = "\\\\"}
for code = 0, 31 do
  ESCAPES[string.char(code)] = ("\\u%04x"):format(code)
end

-- Some routes take a list of foreign JSON as it came. It goes to the worker as one field's text.
local function wrap_list(headers, body, content, field)
  local start = content:match("^%s*()%[") or content:match("^\239\187\191%s*()%[")
  if start then
    local text = content:sub(start):gsub('[%c"\\]', ESCAPES)
    local size = tostring(body:setBytes('{"' .. field .. '":"' .. text .. '"}'))
    headers:replace("x-cellgauge-bytes", size)
    if headers:get("content-length") then
      headers:replace("content-length", size)
    end
  end
  return start
end

-- Only a route spelled as in the contract reaches the transcoder, and only with a checked body.
local function check_json(request, headers, body, size)
  local method = headers:get(":method")
  local path, query = (headers:get(":path") or ""):match("^([^?]*)%??(.*)$")
  local plain_path = path:gsub("%%3[Aa]", ":")
  local message = method == "POST" and POST_ROUTES[plain_path]
  if not message and not (method == "GET" and is_get_route(path)) then
    return refuse(request, "404", "", "")
  elseif query ~= "" then
    return refuse(request, "400", "", "no route takes query parameters; leave them out")
  elseif not message then
    return size > 0 and refuse(request, "400", "", "a GET takes no body; leave it out")
  end
  headers:replace(":path", plain_path)
  local content, field = size > 0 and body:getBytes(0, size) or "", LIST_BODIES[plain_path]
  local is_list = field and wrap_list(headers, body, content, field)
  local fault = not is_list and find_fault(content, message)
  content = nil
  if size > 1000000 then
    collectgarbage() -- Envoy's memory limit does not see Lua's copy of the body.
  end
  if fault then
    refuse(request, fault.status, fault.field, fault.problem)
  end
end

function envoy_on_request(request)
  local body = request:body()
  local size = body and body:length() or 0
  local headers = request:headers()
  headers:replace("x-cellgauge-bytes", tostring(size))
  if not is_grpc(headers:get("content-type") or "") then
    check_json(request, headers, body, size)
  elseif (headers:get(":path") or ""):sub(1, 23) == "/grpc.health.v1.Health/" then
    route_health_check(headers, body, size)
  end
end

-- The transcoder makes every RESOURCE_EXHAUSTED a 429, which callers send again. A request past a
-- limit would only fail again, so it gets the 413 that the gateway's own checks give.
function envoy_on_response(response)
  if response:headers():get(":status") == "429" then
    local body = response:body()
    if body and body:getBytes(0, body:length()):find('"reason": ?"LIMIT_EXCEEDED"') then
      response:headers():replace(":status", "413")
    end
  end
end
