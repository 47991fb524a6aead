"""The Lua that runs inside Redis. Times are milliseconds since 1970; '' stands for none.

A full or read-only server refuses a script's first write or none, so none is left half done.
A full one never refuses a removal, so a script that begins with one runs to its end.
"""

from hashlib import sha1


class Script:
    def __init__(self, source: str) -> None:
        self.source = source
        self.sha = sha1(source.encode(), usedforsecurity=False).hexdigest()


# A day outlasts any disagreement between replicas, and an unused store ends up empty.
_RAISE_FENCE = "redis.call('SET', fence, generation, 'EX', 86400)"

# Returns 1 if written, 0 for a stale policy, and the current record's fields for a conflict.
COMMIT = Script(f"""
local hash, due_set, fence = unpack(KEYS)
local key, expected, generation, format, version, record, due, expires, even_if_full = unpack(ARGV)

local current = redis.call('HMGET', hash, 'format', 'version')
if (current[1] and '=' .. (current[2] or '') or '') ~= expected then
  return redis.call('HMGET', hash, 'format', 'version', 'record')
end
local ahead = 0
if generation ~= '' then
  ahead = tonumber(generation) - tonumber(redis.call('GET', fence) or 0)
  if ahead < 0 then return 0 end
end

if even_if_full ~= '' then redis.call('ZREM', due_set, key) end
if format == '' then
  redis.call('DEL', hash)
else
  redis.call('HSET', hash, 'format', format, 'version', version, 'record', record)
  if expires ~= '' then
    redis.call('PEXPIREAT', hash, expires)
  elseif current[1] then
    redis.call('PERSIST', hash)
  end
end
if due ~= '' then
  redis.call('ZADD', due_set, due, key)
else
  redis.call('ZREM', due_set, key)
end
if ahead > 0 then {_RAISE_FENCE} end
return 1
""")

FENCE = Script(f"""
local fence, generation = KEYS[1], ARGV[1]
if tonumber(generation) >= tonumber(redis.call('GET', fence) or 0) then {_RAISE_FENCE} end
return 1
""")

# Returns the keys that it leased, and the earliest due time after that.
CLAIM = Script("""
local due_set, now, most, lease_end = KEYS[1], unpack(ARGV)
local keys = redis.call('ZRANGEBYSCORE', due_set, '-inf', now, 'LIMIT', 0, most)
if keys[1] then redis.call('ZREM', due_set, keys[1]) end
for _, key in ipairs(keys) do redis.call('ZADD', due_set, lease_end, key) end
return {keys, redis.call('ZRANGE', due_set, 0, 0, 'WITHSCORES')[2] or false}
""")

# KEYS has the due set and then the records; ARGV has a key, a version and a time for each record.
# Returns the keys of those that have another version.
POSTPONE = Script("""
local changed = {}
for i = 1, #KEYS - 1 do
  local key, version, due = unpack(ARGV, 3 * i - 2, 3 * i)
  if redis.call('HGET', KEYS[i + 1], 'version') == version then
    redis.call('ZADD', KEYS[1], due, key)
  else
    changed[#changed + 1] = key
  end
end
return changed
""")

# Returns the earliest due time of each set.
EARLIEST = Script("""
local times = {}
for i, due_set in ipairs(KEYS) do
  times[i] = redis.call('ZRANGE', due_set, 0, 0, 'WITHSCORES')[2] or false
end
return times
""")

COUNT = Script("""
local count = 0
for _, due_set in ipairs(KEYS) do count = count + redis.call('ZCARD', due_set) end
return count
""")
