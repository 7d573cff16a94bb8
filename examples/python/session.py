"""A session whose token expires: pip install redis, then python session.py [port]."""

import sys
import time

import redis

port: int = int(sys.argv[1]) if len(sys.argv) > 1 else 6379
client: redis.Redis = redis.Redis(host="127.0.0.1", port=port, decode_responses=True)

client.hset("session:1", mapping={"user": "alice", "token": "xyz"})
client.hexpire("session:1", 2, "token")
print("TTLs:", client.httl("session:1", "user", "token", "nope"))
print("Now:", client.hgetall("session:1"))
time.sleep(2.1)
print("Later:", client.hgetall("session:1"))
