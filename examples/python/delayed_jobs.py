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


def schedule(
    job_id: str, task: str, delay_ms: int, tries: int = 0, via: redis.Redis = client
) -> None:
    via.hsetex(
        "job:mail", job_id, json.dumps({"task": task, "tries": tries}), px=delay_ms
    )


def next_entries() -> list[Entry]:
    pending: Any = client.xpending_range("due", "workers", "-", "+", 10)
    stale = [
        entry["message_id"]
        for entry in pending
        if entry["time_since_delivered"] > ABANDONED_MS
    ]
    if stale:
        claimed: Any = client.xclaim("due", "workers", "w1", ABANDONED_MS, stale)
        return list(claimed)
    fresh: Any = client.xreadgroup("workers", "w1", {"due": ">"}, count=10, block=1000)
    return list(fresh[0][1]) if fresh else []


def perform(task: str, tries: int) -> bool:
    return task != "flaky" or tries == 2


def work(entry_id: str, entry: dict[str, str]) -> bool:
    """Returns whether the job is over."""
    job = json.loads(entry["value"])
    is_done, tries = perform(job["task"], job["tries"]), job["tries"] + 1
    print(f"job {entry['field']}, try {tries}: {'done' if is_done else 'failed'}")
    is_over = is_done or tries == MOST_TRIES
    # The retry and the acknowledgement are one transaction.
    with client.pipeline() as step:
        if not is_over:
            schedule(entry["field"], job["task"], 50 * 2**tries, tries, step)
        step.xack("due", "workers", entry_id)
        step.xdel("due", entry_id)
        step.execute()
    return is_over


try:
    client.xgroup_create("due", "workers", "0", mkstream=True)
except redis.ResponseError as error:
    if "BUSYGROUP" not in str(error):
        raise

schedule("1", "reminder", 50)
schedule("2", "flaky", 100)
schedule("3", "cancelled", 60_000)
client.hdel("job:mail", "3")
left: int = 2
while left:
    left -= sum(work(*entry) for entry in next_entries())
