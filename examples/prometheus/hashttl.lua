-- Gives every number of INFO hashttl to Prometheus's redis_exporter, which exports them as
-- redis_script_values{key="hashttl_..."}. Start the exporter with: -script hashttl.lua

---@type string[]
local values = {}
for name, value in string.gmatch(redis.call("INFO", "hashttl"), "(hashttl_[%w_]+):(%d+)\r") do
    table.insert(values, name)
    table.insert(values, value)
end
return values
