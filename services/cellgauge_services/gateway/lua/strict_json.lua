-- Checks a JSON body against its message in one pass, and builds nothing.
--
-- The transcoder drops a null inside an array, flattens nested arrays, joins repeated keys and
-- ignores unknown ones. Each would shift or lose a column without a word.
--
-- Every `read_` function takes the position of a value's first byte and returns the position
-- after its last. No message holds itself, so the contract bounds the depth.

local byte = string.byte
local QUOTE, BACKSLASH, COMMA, COLON, MINUS, PLUS, POINT = byte('"\\,:-+.', 1, -1)
local OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT = byte("[]{}", 1, -1)
local ZERO, NINE, SMALL_E, LARGE_E, SPACE, TAB, LINE_FEED, RETURN = byte("09eE \t\n\r", 1, -1)
local SPECIAL_NUMBERS = {NaN = true, Infinity = true, ["-Infinity"] = true}
local INTEGER_RANGES = {
  int32 = {-2 ^ 31, 2 ^ 31 - 1},
  enum = {-2 ^ 31, 2 ^ 31 - 1},
  uint32 = {0, 2 ^ 32 - 1},
  int64 = {-2 ^ 63, 2 ^ 63},
  uint64 = {0, 2 ^ 64},
}
local EXPECTED = {
  number = 'a number, or "NaN" for a missing sample',
  boolean = "true or false",
  string = "a string",
  bytes = "base64",
  enum = "the name of one of its values",
  object = "an object",
}
local LONGEST_QUOTE = 40
local LONGEST_PLAIN_NUMBER = 300

local FIELDS = {}
for message, fields in pairs(MESSAGES) do
  FIELDS[message] = {}
  for _, field in ipairs(fields) do
    FIELDS[message][field.name], FIELDS[message][field.json_name] = field, field
  end
end

-- The body being read, the path to the present value, and what has been counted so far.
local text, names, indices, depth, objects, elements, samples

local function fail(problem, status)
  local parts = {}
  for level = 1, depth do
    parts[level] = names[level] .. (indices[level] and "[" .. indices[level] .. "]" or "")
  end
  error({status = status or "400", field = table.concat(parts, "."), problem = problem}, 0)
end

local function broken(at, expected)
  local place = at > #text and "it ends early" or "at byte " .. at
  fail("the body is not valid JSON: " .. place .. ", expected " .. expected)
end

local function printable(word)
  return (word:sub(1, LONGEST_QUOTE):gsub("[^ -~]", "?"))
end

local function skip_space(at)
  local code = byte(text, at)
  while code == SPACE or code == LINE_FEED or code == TAB or code == RETURN do
    at = at + 1
    code = byte(text, at)
  end
  return at, code
end

local function skip_digits(at)
  local start, code = at, byte(text, at)
  while code and code >= ZERO and code <= NINE do
    at = at + 1
    code = byte(text, at)
  end
  if at == start then
    broken(at, "a digit")
  end
  return at, code
end

-- Also returns whether the number is so plainly written that it must fit a double.
local function read_number(start)
  local at, code = start, nil
  if byte(text, at) == MINUS then
    at = at + 1
  end
  if byte(text, at) == ZERO then
    at, code = at + 1, byte(text, at + 1)
  else
    at, code = skip_digits(at)
  end
  if code == POINT then
    at, code = skip_digits(at + 1)
  end
  if code == SMALL_E or code == LARGE_E then
    code = byte(text, at + 1)
    return skip_digits((code == PLUS or code == MINUS) and at + 2 or at + 1), false
  end
  return at, at - start < LONGEST_PLAIN_NUMBER
end

local function unescape_ascii(digits)
  return string.char(tonumber(digits, 16))
end

-- Also returns the content, decoded far enough to compare with a name.
local function read_string(start)
  local at, escaped = start + 1, false
  while true do
    local code = byte(text, at)
    if code == QUOTE then
      local content = text:sub(start + 1, at - 1)
      return at + 1, escaped and content:gsub("\\u00([0-7]%x)", unescape_ascii) or content
    elseif code == BACKSLASH then
      local _, last = text:find('^["\\/bfnrt]', at + 1)
      if not last then
        _, last = text:find("^u%x%x%x%x", at + 1)
      end
      at, escaped = (last or broken(at, "an escape such as \\n")) + 1, true
    elseif not code or code < SPACE then
      broken(at, "a closing quote")
    else
      at = at + 1
    end
  end
end

local function starts(at, word)
  return text:sub(at, at + #word - 1) == word
end

local function wrong_type(at, expected)
  local code, found = byte(text, at), nil
  if code == OPEN_ARRAY then
    found = indices[depth] and "a nested array" or "an array"
  elseif code == OPEN_OBJECT then
    found = "an object"
  elseif code == QUOTE then
    found = "the string '" .. printable(select(2, read_string(at))) .. "'"
  elseif starts(at, "null") then
    found = indices[depth] and "a null inside an array" or "null"
  elseif starts(at, "true") or starts(at, "false") then
    found = "a boolean"
  elseif text:find("^%-?%d", at) then
    found = "the number " .. printable(text:sub(at, read_number(at) - 1))
  else
    broken(at, expected)
  end
  fail("is " .. found .. "; send " .. expected)
end

local function fits_number(word, kind)
  local value, range = tonumber(word), INTEGER_RANGES[kind]
  if kind == "number" then
    return math.abs(value) < math.huge
  end
  return range and value % 1 == 0 and value >= range[1] and value <= range[2]
end

local function string_fits(content, field)
  local kind = field.kind
  if kind == "string" or kind == "enum" then
    return kind == "string" or field.values[content]
  elseif kind == "bytes" then
    return content:find("^[%w+/\\_-]*=?=?$")
  elseif content:find("^%-?%d[%d.eE+-]*$") and tonumber(content) then
    return fits_number(content, kind)
  end
  return kind == "number" and SPECIAL_NUMBERS[content]
end

local read_object

local function read_value(at, code, field)
  local kind = field.kind
  if code and (code >= ZERO and code <= NINE or code == MINUS) then
    local after, is_plain = read_number(at)
    if is_plain and kind == "number" or fits_number(text:sub(at, after - 1), kind) then
      return after
    end
  elseif code == QUOTE then
    local after, content = read_string(at)
    if string_fits(content, field) then
      return after
    end
  elseif code == OPEN_OBJECT and kind == "object" then
    return read_object(at, field.message)
  elseif kind == "boolean" and (starts(at, "true") or starts(at, "false")) then
    return at + (starts(at, "true") and 4 or 5)
  end
  wrong_type(at, EXPECTED[kind] or "a whole number that fits " .. kind)
end

local function too_many(what, most)
  indices[depth] = nil
  fail("the request holds more than " .. most .. " " .. what .. "; send it in parts", "413")
end

local function read_array(start, field)
  local at, code = skip_space(start + 1)
  local count, is_time = 0, field.name == "time_s"
  while code ~= CLOSE_ARRAY or count > 0 do
    indices[depth] = count
    at, code = skip_space(read_value(at, code, field))
    count = count + 1
    if is_time and samples + count > MOST_SAMPLES then
      too_many("samples", MOST_SAMPLES)
    elseif elements + count > MOST_ELEMENTS then
      too_many("values", MOST_ELEMENTS)
    elseif code == CLOSE_ARRAY then
      break
    elseif code ~= COMMA then
      broken(at, "',' or ']'")
    end
    at, code = skip_space(at + 1)
  end
  elements, samples = elements + count, is_time and samples + count or samples
  return at + 1
end

local function unknown_field(message)
  local known = {}
  for index, field in ipairs(MESSAGES[message]) do
    known[index] = field.name
  end
  fail("is an unknown field; " .. message .. " has " .. table.concat(known, ", "))
end

-- Reads `"key": value`. `seen` holds the fields and oneofs that the object has already set.
local function read_member(start, message, seen)
  local at, key = read_string(start)
  local field, code = FIELDS[message][key], nil
  depth = depth + 1
  names[depth], indices[depth] = field and field.name or printable(key), nil
  if not field then
    unknown_field(message)
  elseif seen[field] then
    fail("is given twice; send it once")
  end
  seen[field] = true
  at, code = skip_space(at)
  if code ~= COLON then
    broken(at, "':'")
  end
  at, code = skip_space(at + 1)
  if starts(at, "null") then -- As in all of protobuf's JSON, the field is unset.
    at = at + 4
  elseif field.repeated then
    at = code == OPEN_ARRAY and read_array(at, field) or wrong_type(at, "an array")
  else
    if field.oneof then
      if seen[field.oneof] then
        fail("cannot go with " .. seen[field.oneof] .. "; send one of them")
      end
      seen[field.oneof] = field.name
    end
    at = read_value(at, code, field)
  end
  depth = depth - 1
  return at
end

function read_object(start, message)
  objects = objects + 1
  if objects > MOST_OBJECTS then
    too_many("objects", MOST_OBJECTS)
  end
  local at, code = skip_space(start + 1)
  if code == CLOSE_OBJECT then
    return at + 1
  end
  local seen = {}
  while true do
    if code ~= QUOTE then
      broken(at, "a field's name in double quotes")
    end
    at, code = skip_space(read_member(at, message, seen))
    if code == CLOSE_OBJECT then
      return at + 1
    elseif code ~= COMMA then
      broken(at, "',' or '}'")
    end
    at, code = skip_space(at + 1)
  end
end

local function read_body(message)
  local at, code = skip_space(1)
  if code ~= OPEN_OBJECT then
    broken(at, "one object, such as {}, in plain UTF-8 with no byte-order mark")
  end
  at, code = skip_space(read_object(at, message))
  if code then
    broken(at, "nothing after the object")
  end
end

-- Returns nil for a sound body, else its first fault as {status, field, problem}.
local function find_fault(body, message)
  text, names, indices, depth, objects, elements, samples = body, {}, {}, 0, 0, 0, 0
  local sound, fault = pcall(read_body, message)
  text = nil
  if sound then
    return nil
  end
  -- Envoy lets a request through when its script fails, so no error may escape.
  return type(fault) == "table" and fault
    or {status = "500", field = "", problem = "the gateway could not check the body"}
end
