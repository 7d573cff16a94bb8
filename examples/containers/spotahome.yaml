# For Spotahome's operator, whose customConfig cannot load a module.
# Build hashttl:0.6.0 with the image that your servers run now as BASE.
apiVersion: databases.spotahome.com/v1
kind: RedisFailover
metadata:
  name: redis
spec:
  sentinel:
    replicas: 3
  redis:
    replicas: 3
    image: hashttl:0.6.0
    # The first two words are the operator's own command.
    command: [redis-server, /redis/redis.conf, --loadmodule, /usr/lib/hashttl/libhashttl.so]
