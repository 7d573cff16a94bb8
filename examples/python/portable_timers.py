"""Timers that need no module, and a way to move the module's pending timers there.

A timer is a plain field of its hash, and a member of a sorted set beside the stream. When it is due, a
poller deletes the field and adds the entry that the module would have added, so the workers need no change.
Each step is one script, and any number of pollers and movers may run, on one server or in a cluster.

The field stays where it was. So HDEL still cancels the timer, and a writer that still sets a field
TTL takes it back to the module. A plain HSET or HPERSIST no longer cancels it.

Unlike the module, the poller does not trim the stream: let the workers use XDEL or XTRIM.
"""

import argparse
import re
import time
from typing import Any

import redis

Client = redis.Redis | redis.RedisCluster
BATCH: int = 100

# A member is the key's length, a colon, the key and the field. Its score is the deadline.
MEMBER: str = """
local timers, key = KEYS[1], KEYS[2]
local function member(field) return #key .. ':' .. key .. field end
"""
SCHEDULE: str = f"""{MEMBER}
local field, value, deadline = unpack(ARGV)
redis.call('HSET', key, field, value)
redis.call('ZADD', timers, deadline, member(field))
"""
# HASHTTL.NEXT leaves out the fields that are due, which the module is about to deliver.
MOVE: str = f"""{MEMBER}
local pending = redis.call('HASHTTL.NEXT', key, 'COUNT', {BATCH})
for _, timer in ipairs(pending) do
    local field, deadline = unpack(timer)
    redis.call('ZADD', timers, deadline, member(field))
    redis.call('HPERSIST', key, 'FIELDS', 1, field)
end
return #pending
"""
# A script is not undone after an error. So XADD, which may be refused, is its first write.
FIRE: str = f"""{MEMBER}
local stream, field, deadline = KEYS[3], ARGV[1], ARGV[2]
if tonumber(redis.call('ZSCORE', timers, member(field))) ~= tonumber(deadline) then
    return  -- Another poller has fired it, or it was set anew.
end
local value = redis.pcall('HGET', key, field)
-- On a server without field TTLs this gives an error, which has no first element.
local ttl = redis.pcall('HPTTL', key, 'FIELDS', 1, field) or {{}}
if type(value) == 'string' and (ttl[1] or -1) == -1 then
    redis.call('XADD', stream, '*', 'key', key, 'field', field, 'value', value, 'deadline', deadline)
    redis.call('HDEL', key, field)
end
redis.call('ZREM', timers, member(field))
"""


def connect(host: str, port: int) -> Client:
    client = redis.Redis(host=host, port=port, protocol=2)
    info: Any = client.info("cluster")
    if info["cluster_enabled"]:
        return redis.RedisCluster(host=host, port=port, protocol=2)
    return client


def timers_of(stream: bytes) -> bytes:
    """The sorted set has the stream's slot."""
    has_tag = re.match(rb"[^{]*\{[^}]+\}", stream)
    return b"timers:" + (stream if has_tag else b"{" + stream + b"}")


def schedule(
    client: Client, stream: bytes, key: bytes, field: bytes, value: bytes, deadline: int
) -> None:
    """The writers call this in place of HSETEX. The deadline is in Unix milliseconds."""
    client.eval(SCHEDULE, 2, timers_of(stream), key, field, value, deadline)


def move_key(client: Client, key: bytes) -> int:
    # In a script, the cluster's client need not know the module's command.
    reply: Any = client.eval("return redis.call('HASHTTL.INSPECT', KEYS[1])", 1, key)
    stream = reply[reply.index(b"stream") + 1]
    moved = 0
    while stream:
        count: Any = client.eval(MOVE, 2, timers_of(stream), key)
        moved += count
        if count < BATCH:
            break
    return moved


def move(client: Client, pattern: str) -> int:
    moved = 0
    for key in client.scan_iter(match=pattern, count=1000, _type="hash"):
        moved += move_key(client, key)
    return moved


def fire_due(client: Client, stream: bytes) -> int:
    timers = timers_of(stream)
    now: Any = client.eval("return redis.call('TIME')", 1, timers)
    now_ms = int(now[0]) * 1000 + int(now[1]) // 1000
    due: Any = client.zrangebyscore(timers, "-inf", f"({now_ms}", 0, BATCH, True)
    for member, deadline in due:
        length, rest = member.split(b":", 1)
        key, field = rest[: int(length)], rest[int(length) :]
        client.eval(FIRE, 3, timers, key, stream, field, int(deadline))
    return len(due)


def poll(client: Client, streams: list[bytes]) -> None:
    while True:
        fired = 0
        for stream in streams:
            try:
                fired += fire_due(client, stream)
            except (redis.RedisError, redis.RedisClusterException) as error:
                print(f"{stream!r} has to wait: {error}", flush=True)
                time.sleep(1)
        if not fired:
            time.sleep(0.02)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, add_help=False)
    parser.add_argument("-h", dest="host", default="127.0.0.1")
    parser.add_argument("-p", dest="port", type=int, default=6379)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("poll").add_argument("streams", nargs="+", type=str.encode)
    commands.add_parser("move").add_argument("pattern")
    scheduling = commands.add_parser("schedule")
    for name in ["stream", "key", "field", "value"]:
        scheduling.add_argument(name, type=str.encode)
    scheduling.add_argument("deadline", type=int)
    args = parser.parse_args()

    client = connect(args.host, args.port)
    if args.command == "poll":
        poll(client, args.streams)
    elif args.command == "move":
        print(f"timers moved: {move(client, args.pattern)}")
    else:
        schedule(client, args.stream, args.key, args.field, args.value, args.deadline)


if __name__ == "__main__":
    main()
