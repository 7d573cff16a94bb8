"""Delayed jobs, with a consumer group, retries and cancelling.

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
# A cancelled job is remembered for longer than its entry could wait for a worker.
CANCELLED_SECONDS: int = 86_400

# A server that the stream has filled refuses HSETEX and XGROUP CREATE, but not in a script that has
# written already. So the workers can always go on, and make room.
CREATE_GROUP: str = """
redis.call('XDEL', KEYS[1], '0-1')  -- There is no such entry, but it counts as a write.
return redis.pcall('XGROUP', 'CREATE', KEYS[1], 'workers', '0', 'MKSTREAM')
"""
# A retry takes the entry's place in one step, so that no crash loses or doubles the job.
FINISH: str = """
local stream, timers = unpack(KEYS)
local entry_id, job_id, retry, delay_ms = unpack(ARGV)
if redis.call('XACK', stream, 'workers', entry_id) == 1 and retry then
    redis.call('HSETEX', timers, 'PX', delay_ms, 'FIELDS', 1, job_id, retry)
end
redis.call('XDEL', stream, entry_id)
"""

Entry = tuple[str, dict[str, str]]


def schedule(job_id: str, task: str, delay_ms: int) -> None:
    """Each job needs an id of its own."""
    value = json.dumps({"task": task, "tries": 0})
    client.hsetex("job:mail", job_id, value, px=delay_ms)


def cancel(job_id: str) -> None:
    """Keeps any further try from beginning."""
    if not client.hdel("job:mail", job_id):
        # The job is in the stream or with a worker, who may set its timer again.
        client.hsetex("cancelled:mail", job_id, "", ex=CANCELLED_SECONDS)


def create_group() -> None:
    try:
        client.eval(CREATE_GROUP, 1, "due")
    except redis.ResponseError as error:
        if "BUSYGROUP" not in str(error):
            raise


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


def perform(job_id: str, task: str, tries: int) -> bool:
    if task == "regretted":
        cancel(job_id)  # As an application might, while this try is failing.
        return False
    return task != "flaky" or tries == 2


def finish(entry_id: str, *retry: str) -> None:
    client.eval(FINISH, 2, "due", "job:mail", entry_id, *retry)


def work(entry_id: str, entry: dict[str, str]) -> None:
    job_id = entry["field"]
    if client.hexists("cancelled:mail", job_id):
        print(f"job {job_id}: cancelled")
        finish(entry_id)
        return

    job = json.loads(entry["value"])
    is_done = perform(job_id, job["task"], job["tries"])
    job["tries"] += 1
    print(f"job {job_id}, try {job['tries']}: {'done' if is_done else 'failed'}")
    if is_done or job["tries"] == MOST_TRIES:
        finish(entry_id)
    else:
        delay_ms = 50 * 2 ** job["tries"]
        finish(entry_id, job_id, json.dumps(job), str(delay_ms))


def work_until_idle() -> None:
    while entries := abandoned_entries() or fresh_entries():
        for entry in entries:
            work(*entry)


create_group()
if client.xlen("due"):
    work_until_idle()

schedule("1", "reminder", 50)
schedule("2", "flaky", 100)
schedule("3", "reminder", 60_000)
cancel("3")
schedule("4", "regretted", 900)
work_until_idle()
