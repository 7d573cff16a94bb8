"""Who is in a room, and who has gone offline.

Start the server with: make run ARGS='expiry-streams room:=offline'
"""

import sys
from typing import Any

import redis

port: int = int(sys.argv[1]) if len(sys.argv) > 1 else 6379
client: redis.Redis = redis.Redis(
    host="127.0.0.1", port=port, decode_responses=True, protocol=2
)
SILENCE_MS: int = 2000


def heartbeat(user: str, device: str) -> None:
    """Overwriting a live field leaves no entry, so only silence does."""
    client.hsetex("room:lobby", user, device, px=SILENCE_MS)


def online() -> list[str]:
    names: Any = client.hkeys("room:lobby")
    return sorted(names)


newest: Any = client.xrevrange("offline", count=1)
heartbeat("alice", "phone")
heartbeat("bob", "laptop")
print("online:", *online())

gone: Any = None
while not gone:
    heartbeat("alice", "phone")
    gone = client.xread({"offline": newest[0][0] if newest else "0"}, block=100)
for _, entry in gone[0][1]:
    print(f"{entry['field']} went offline on the {entry['value']}")
print("online:", *online())
