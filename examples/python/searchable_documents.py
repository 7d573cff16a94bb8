"""Documents that stay in their search index while some of their fields expire.

An index cannot see a hash with field TTLs. So the document stays a plain hash, its timers are the
fields of another key, and a worker deletes a field when its timer fires. Beside the field, the
document stores the deadline. A query uses that to leave out what the worker has not deleted yet.

Load RediSearch, and give hashttl the arguments:
key-prefixes timers: expiry-streams timers:=expired
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import redis

parser: argparse.ArgumentParser = argparse.ArgumentParser(add_help=False)
parser.add_argument("-h", dest="host", default="127.0.0.1")
parser.add_argument("-p", dest="port", type=int, default=6379)
client: redis.Redis = redis.Redis(
    **vars(parser.parse_args()), decode_responses=True, protocol=2
)
TIMERS: str = "timers:"

SET_FIELD: str = """
local document, timers = unpack(KEYS)
local field, value, deadline = unpack(ARGV)
redis.call('HSETEX', timers, 'PXAT', deadline, 'FIELDS', 1, field, '')
redis.call('HSET', document, field, value, field .. '_until', deadline)
"""
# A field that was renewed after its timer had fired has another deadline by now, and stays.
DELETE_FIELD: str = """
local document, stream = unpack(KEYS)
local field, deadline, entry_id = unpack(ARGV)
if redis.call('HGET', document, field .. '_until') == deadline then
    redis.call('HDEL', document, field, field .. '_until')
end
redis.call('XACK', stream, 'cleaners', entry_id)
redis.call('XDEL', stream, entry_id)
"""


def now_ms() -> int:
    return time.time_ns() // 1_000_000


def set_field(document: str, field: str, value: str, ttl_ms: int) -> None:
    """It also renews a field."""
    deadline = now_ms() + ttl_ms
    client.eval(SET_FIELD, 2, document, TIMERS + document, field, value, deadline)


def clean(start: str) -> int:
    """Works off some entries, and says how many."""
    fresh: Any = client.xreadgroup("cleaners", "w1", {"expired": start}, 10, 1000)
    entries = fresh[0][1] if fresh else []
    for entry_id, entry in entries:
        document = entry["key"].removeprefix(TIMERS)
        words = [entry["field"], entry["deadline"], entry_id]
        client.eval(DELETE_FIELD, 2, document, "expired", *words)
    return len(entries)


def clean_until_idle() -> None:
    # First come the entries that this worker had taken when it last stopped.
    for start in ["0", ">"]:
        while clean(start):
            pass


def count(query: str) -> int:
    reply: Any = client.execute_command(  # type: ignore[no-untyped-call]
        "FT.SEARCH", "shops", query, "LIMIT", 0, 0
    )
    return int(reply[0])


def report(when: str) -> None:
    live = count(f"@offer:sale @offer_until:[({now_ms()} +inf]")
    print(f"{when}: {count('@name:shop')} shops, ", end="")
    print(f"{count('@offer:sale')} offers stored, {live} live")


def create_index_and_group() -> None:
    schema = "name TEXT offer TEXT offer_until NUMERIC"
    for command in [
        f"FT.CREATE shops ON HASH PREFIX 1 shop: SCHEMA {schema}",
        "XGROUP CREATE expired cleaners 0 MKSTREAM",
    ]:
        try:
            client.execute_command(*command.split())  # type: ignore[no-untyped-call]
        except redis.ResponseError as error:
            if "already exists" not in str(error):
                raise


create_index_and_group()
shops: list[str] = [f"shop:{number}" for number in range(500)]
for number, shop in enumerate(shops):
    client.hset(shop, "name", f"shop {number}")
    set_field(shop, "offer", "sale", 3_600_000 if number < 100 else 50)
time.sleep(0.1)
report("without the worker")

# These offers have fired already. They are renewed while the worker deletes them, from the other end.
with ThreadPoolExecutor() as threads:
    worker = threads.submit(clean_until_idle)
    for shop in reversed(shops[100:400]):
        set_field(shop, "offer", "sale", 3_600_000)
    worker.result()
report("with the worker")
