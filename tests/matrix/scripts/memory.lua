-- Writes keys of every type and of many sizes, each sort under a prefix of its own and of about 1 MB in a server.
-- ARGV has the sorts that only some releases have.
math.randomseed(1)
local has = {}
for _, feature in ipairs(ARGV) do has[feature] = true end
local call, random = redis.call, math.random
local FUTURE = 4102444800000

local pool = {}
for i = 1, 70000 do pool[i] = string.char(random(97, 122)) end
pool = table.concat(pool)
local function text(least, most)
  local start = random(1, 4000)
  return pool:sub(start, start + random(least, most) - 1)
end
local function number(n) return string.format('%.0f', n) end

-- Every other sort also comes with expiries.
local sorts = 0
local function keys(prefix, count, write)
  sorts = sorts + 1
  for i = 1, count do
    write(prefix .. ':' .. i)
    if sorts % 2 == 1 or prefix:find('^string') then
      local key = prefix .. '-expiring:' .. i
      write(key)
      call('pexpireat', key, number(FUTURE + i))
    end
  end
end

local function collections(prefix, count, least, most, add)
  keys(prefix, count, function(key)
    for i = 1, random(least, most) do add(key, i) end
  end)
end

keys('string-integer', 14000, function(key) call('set', key, number(random(0, 20000) * 1000 ^ random(0, 3))) end)
keys('string-short', 12000, function(key) call('set', key, text(0, 50)) end)
keys('string-medium', 5000, function(key) call('set', key, text(40, 300)) end)
keys('string-long-name' .. string.rep('n', 110), 4000, function(key) call('set', key, text(0, 60)) end)
keys('string-large', 30, function(key) call('set', key, text(1000, 60000) .. string.rep('z', random(0, 40000))) end)

collections('hash-small', 3000, 1, 16, function(key, i) call('hset', key, text(1, 9) .. i, i % 3 == 0 and i * i or text(0, 40)) end)
collections('hash-long-values', 500, 1, 20, function(key, i) call('hset', key, text(1, 40) .. i, text(0, 160)) end)
collections('hash-large', 10, 513, 2500, function(key, i) call('hset', key, text(1, 30) .. i, text(0, 30)) end)
collections('set-integers', 4000, 1, 60, function(key) call('sadd', key, number(random(1, 10 ^ random(1, 9)))) end)
collections('set-small', 1500, 1, 30, function(key) call('sadd', key, text(3, 40)) end)
collections('set-long-members', 700, 1, 20, function(key) call('sadd', key, text(20, 120)) end)
collections('set-large', 14, 129, 3000, function(key, i) call('sadd', key, #key % 2 == 0 and i or text(3, 20) .. i) end)
collections('zset-small', 2000, 1, 24, function(key, i) call('zadd', key, i % 2 == 0 and i or random() * 100, text(3, 24)) end)
collections('zset-long-members', 400, 1, 12, function(key) call('zadd', key, random(), text(40, 150)) end)
collections('zset-large', 8, 129, 2500, function(key, i) call('zadd', key, random(), text(3, 30) .. i) end)
collections('list-small', 3000, 1, 12, function(key, i) call('rpush', key, i % 4 == 0 and i or text(0, 60)) end)
collections('list-large', 6, 500, 3000, function(key) call('rpush', key, text(0, 40) .. string.rep('ab', 30)) end)
collections('list-long-items', 30, 1, 8, function(key) call('rpush', key, text(100, 20000)) end)

local function entry(key, i) call('xadd', key, number(1.7e12 + i * 300 + random(0, 299)) .. '-0', 'event', text(1, 40), 'n', i) end
collections('stream-small', 2000, 1, 6, entry)
collections('stream-large', 6, 1000, 5000, entry)
local function groups(least, most)
  return function(key)
    for i = 1, random(least, most) do entry(key, i) end
    for _, group in ipairs({'mail', 'metrics'}) do
      call('xgroup', 'create', key, group, 0)
      for consumer = 1, 3 do call('xreadgroup', 'group', group, 'worker-' .. consumer, 'count', random(1, most / 3), 'streams', key, '>') end
    end
  end
end
keys('stream-small-groups', 250, groups(1, 9))
keys('stream-large-groups', 4, groups(500, 1500))

if has.field_expiries then
  local function expiring(spread, longest)
    return function(key, i)
      local field = text(1, 12) .. i
      call('hset', key, field, text(0, longest))
      if i % 5 > 0 then call('hpexpireat', key, number(FUTURE + random(0, spread)), 'fields', 1, field) end
    end
  end
  collections('fields-small', 2000, 1, 12, expiring(1e8, 30))
  collections('fields-long-values', 200, 1, 40, expiring(1e8, 200))
  collections('fields-few-expiring', 500, 5, 40, function(key, i)
    call('hset', key, 'field' .. i, text(70, 90))
    if i <= 3 then call('hpexpireat', key, number(FUTURE + i), 'fields', 1, 'field' .. i) end
  end)
  collections('fields-apart', 7, 513, 2500, expiring(1e8, 30))
  collections('fields-close', 7, 513, 2500, expiring(20000, 30))
  collections('fields-together', 7, 513, 2500, expiring(0, 30))
end
if has.arrays then
  collections('array-small', 2000, 1, 20, function(key, i) call('arset', key, i, i % 2 == 0 and i / 4 or text(0, 30)) end)
  collections('array-large', 5, 1000, 9000, function(key, i) call('arset', key, i, text(0, 30)) end)
  collections('array-sparse', 30, 1, 30, function(key) call('arset', key, number(random(1, 10 ^ random(1, 9))), 1) end)
end
if has.producers then
  collections('stream-producers', 150, 1, 60, function(key, i) call('xadd', key, 'idmp', 'p' .. i % 3, text(8, 30) .. i, '*', 'n', i) end)
end
if has.vectors then
  collections('vectors', 10, 1, 200, function(key, i)
    local command = {'vadd', key, 'values', 16}
    for _ = 1, 16 do command[#command + 1] = random() end
    command[#command + 1] = text(3, 12) .. i
    call(unpack(command))
    if i % 2 == 0 then call('vsetattr', key, command[#command], '{"tag":"' .. text(1, 60) .. '"}') end
  end)
end
