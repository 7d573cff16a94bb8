"""Cleans up after each session that ends by itself.

Start the server with: make run ARGS='expiry-streams session:=ended'
"""

import sys
from typing import Any

import redis

port: int = int(sys.argv[1]) if len(sys.argv) > 1 else 6379
client: redis.Redis = redis.Redis(
    host="127.0.0.1", port=port, decode_responses=True, protocol=2
)


def log_in(user: str, token: str, lifetime_ms: int) -> None:
    """The session's value names what has to go with it."""
    client.rpush(f"cart:{token}", "a book")
    client.hsetex(f"session:{user}", token, f"cart:{token}", px=lifetime_ms)


newest: Any = client.xrevrange("ended", count=1)
log_in("alice", "phone", 100)
log_in("alice", "laptop", 60_000)

ended: Any = client.xread({"ended": newest[0][0] if newest else "0"}, block=10_000)
for _, entry in ended[0][1]:
    client.delete(entry["value"])
    print(f"{entry['field']} of {entry['key']} has ended")
print("carts left:", client.exists("cart:phone", "cart:laptop"))
