"""Delayed jobs, with a consumer group and retries.

Start the server with: make run ARGS='expiry-streams job:=due'
"""

import json
import sys
from typing import Any

import redis

port: int = int(sys.argv[1]) if len(sys.argv) > 1 else 6379
client: redis.Redis = redis.Redis(
    host="127.0.0.1", port=port, decode_responses=True, protocol=2
)
MOST_TRIES: int = 3
# An entry that a worker has held for so long is taken over, since that worker has died.
ABANDONED_MS: int = 30_000

Entry = tuple[str, dict[str, str]]


def schedule(job_id: str, task: str, delay_ms: int, tries: int = 0) -> None:
    value = json.dumps({"task": task, "tries": tries})
    client.hsetex("job:mail", job_id, value, px=delay_ms)


def abandoned_entries() -> list[Entry]:
    entries: list[Entry] = []
    pending: Any = client.xpending_range("due", "workers", "-", "+", 10)
    for item in pending:
        if item["time_since_delivered"] < ABANDONED_MS:
            continue
        entry_id = item["message_id"]
        claimed: Any = client.xclaim("due", "workers", "w1", ABANDONED_MS, [entry_id])
        if claimed and claimed[0][1]:
            entries.append(claimed[0])
        elif claimed:
            # The entry has been deleted. Before 7.0 it would stay pending for ever.
            client.xack("due", "workers", entry_id)
    return entries


def fresh_entries() -> list[Entry]:
    fresh: Any = client.xreadgroup("workers", "w1", {"due": ">"}, count=10, block=1000)
    return list(fresh[0][1]) if fresh else []


def perform(task: str, tries: int) -> bool:
    return task != "flaky" or tries == 2


def work(entry_id: str, entry: dict[str, str]) -> bool:
    """Returns whether the job is over."""
    job = json.loads(entry["value"])
    is_done = perform(job["task"], job["tries"])
    tries = job["tries"] + 1
    print(f"job {entry['field']}, try {tries}: {'done' if is_done else 'failed'}")
    is_over = is_done or tries == MOST_TRIES
    if not is_over:
        # The retry comes before the acknowledgement, so that a crash between them loses nothing.
        try:
            schedule(entry["field"], job["task"], 50 * 2**tries, tries)
        except redis.exceptions.OutOfMemoryError:
            return False  # The entry stays pending, and is claimed again later.
    # A full server refuses these two in a transaction, but not on their own.
    client.xack("due", "workers", entry_id)
    client.xdel("due", entry_id)
    return is_over


def work_until_idle() -> None:
    """Also makes room on a server that the stream has filled."""
    while entries := abandoned_entries() or fresh_entries():
        for entry in entries:
            work(*entry)


# A full server would refuse XGROUP CREATE even for a group that exists.
groups: Any = client.xinfo_groups("due") if client.exists("due") else []
if not any(group["name"] == "workers" for group in groups):
    client.xgroup_create("due", "workers", "0", mkstream=True)
if client.xlen("due"):
    work_until_idle()

schedule("1", "reminder", 50)
schedule("2", "flaky", 100)
schedule("3", "cancelled", 60_000)
client.hdel("job:mail", "3")
left: int = 2
while left:
    left -= sum(work(*entry) for entry in abandoned_entries() or fresh_entries())
