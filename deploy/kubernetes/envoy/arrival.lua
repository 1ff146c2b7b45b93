local LARGEST_BODY_BYTES = 67108869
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

local ANYTHING = ""
local ENCODINGS = {identity = true, gzip = true, deflate = true}

-- The only headers that go further, and what each must look like. Callers share the gateway's
-- connections to the workers, where a header that gRPC cannot parse fails later calls too.
local KEPT = {
  ["accept"] = ANYTHING,
  ["access-control-request-method"] = ANYTHING,
  ["authorization"] = ANYTHING,
  ["content-length"] = ANYTHING,
  ["content-type"] = "^[ -~]*$",
  ["grpc-encoding"] = ANYTHING,
  ["grpc-timeout"] = "^%d%d?%d?%d?%d?%d?%d?%d?%d?[HMSmun]$",
  ["origin"] = ANYTHING,
  ["traceparent"] = "^%x%x%-" .. ("%x"):rep(32) .. "%-" .. ("%x"):rep(16) .. "%-%x%x$",
  ["x-forwarded-for"] = ANYTHING,
  ["x-forwarded-proto"] = ANYTHING,
  ["x-request-id"] = "^[%w_.:=+/-]+$",
}
local LONGEST_REQUEST_ID = 128

local function drop_other_headers(headers)
  local dropped = {}
  for name, value in pairs(headers) do
    if name:sub(1, 1) ~= ":" and not (KEPT[name] and value:find(KEPT[name])) then
      dropped[#dropped + 1] = name
    end
  end
  for _, name in ipairs(dropped) do
    headers:remove(name)
  end
end

-- Envoy ignores whatever follows the 64 bytes of an ES256 signature, so one token would have many
-- spellings. No algorithm's signature has 87 to 127 characters.
local function has_padded_signature(token)
  local signature = token:match("^[^.]*%.[^.]*%.(.*)$") or ""
  return #signature > 86 and #signature < 128 or #signature == 86 and not signature:find("[AQgw]$")
end

function envoy_on_request(request)
  local headers = request:headers()
  drop_other_headers(headers)
  -- RFC 9110 lets the scheme be in any case, and Envoy's token check takes only one spelling.
  local token = (headers:get("authorization") or ""):match("^[Bb][Ee][Aa][Rr][Ee][Rr] +(.*)$")
  if token and not has_padded_signature(token) then
    headers:replace("authorization", "Bearer " .. token)
  else
    headers:remove("authorization")
  end
  headers:replace("te", "trailers")
  -- Repeats of a header arrive joined by commas.
  local id, timeout = headers:get("x-request-id"), headers:get("grpc-timeout")
  if not id or #id > LONGEST_REQUEST_ID or id:find(",") then
    headers:replace("x-request-id", random_hex(8))
  end
  if timeout and timeout:find(",") then
    headers:remove("grpc-timeout")
  end
  if not ENCODINGS[headers:get("grpc-encoding") or "identity"] then
    request:respond({[":status"] = "400"}, "grpc-encoding: must be gzip, deflate or identity")
  elseif (tonumber(headers:get("content-length") or "") or 0) > LARGEST_BODY_BYTES then
    request:respond({[":status"] = "413"}, "")
  end
end
