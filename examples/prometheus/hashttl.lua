-- Gives every number of INFO hashttl to Prometheus's redis_exporter, which exports them as
-- redis_script_values{key="hashttl_..."}. Start the exporter with: -script hashttl.lua

---@type string
local info = redis.call("INFO", "hashttl")
---@type string[]
local values = {}
for name, value in string.gmatch(info, "(hashttl_[%w_]+):(%d+)\r") do
    table.insert(values, name)
    table.insert(values, value)
end
-- Each stream that is over its bound gives its length, under a key that names it and its slowest group.
for names, length in string.gmatch(info, "hashttl_over_bound_%d+:([^\r]*),length=(%d+)\r") do
    table.insert(values, "hashttl_over_bound:" .. names)
    table.insert(values, length)
end
return values
