"""A sliding-window rate limiter: each allowed request is a field that lasts for the window."""

import sys
import time
import uuid

import redis

port: int = int(sys.argv[1]) if len(sys.argv) > 1 else 6379
client: redis.Redis = redis.Redis(
    host="127.0.0.1", port=port, decode_responses=True, protocol=2
)
LIMIT: int = 3
WINDOW_MS: int = 1500
ADMIT: str = """
if redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[1]) then return 0 end
return redis.call('HSETEX', KEYS[1], 'PX', ARGV[2], 'FIELDS', 1, ARGV[3], '')
"""


def allow(user: str) -> bool:
    return bool(
        client.eval(ADMIT, 1, f"rate:{user}", LIMIT, WINDOW_MS, uuid.uuid4().hex)
    )


print("burst:", *(allow("alice") for _ in range(5)))
time.sleep(WINDOW_MS / 1000)
print("later:", allow("alice"))
