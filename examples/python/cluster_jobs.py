"""Delayed jobs in a cluster, spread over a fixed number of hash tags.

Give every node the load arguments: expiry-streams job:=due:{}

The fields of job:{3} then go to the stream due:{3}, which is in the same slot. With a tag for each
job or user, each would get a stream of its own, and no worker would know their names.
"""

import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import redis

port: int = int(sys.argv[1]) if len(sys.argv) > 1 else 7000
client: redis.RedisCluster = redis.RedisCluster(
    host="127.0.0.1", port=port, decode_responses=True, protocol=2
)
# Choose several for each primary that the cluster may ever have.
TAGS: int = 8


def schedule(job_id: str, task: str, delay_ms: int) -> None:
    tag = zlib.crc32(job_id.encode()) % TAGS
    client.hsetex(f"job:{{{tag}}}", job_id, task, px=delay_ms)


def work(stream: str) -> list[str]:
    """One call can read only one slot, so each stream has a worker. It ends after an idle second."""
    done: list[str] = []
    while True:
        fresh: Any = client.xreadgroup("workers", "w1", {stream: ">"}, block=1000)
        if not fresh:
            return done
        for entry_id, entry in fresh[0][1]:
            done.append(entry["field"])
            client.xack(stream, "workers", entry_id)


streams: list[str] = [f"due:{{{tag}}}" for tag in range(TAGS)]
for name in streams:
    try:
        client.xgroup_create(name, "workers", "0", mkstream=True)
    except redis.ResponseError as error:
        if "BUSYGROUP" not in str(error):
            raise

for number in range(100):
    schedule(str(number), "reminder", 50 + number)
with ThreadPoolExecutor(TAGS) as workers:
    print("jobs done:", sum(len(done) for done in workers.map(work, streams)))
