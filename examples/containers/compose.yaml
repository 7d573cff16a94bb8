# A primary and a replica with hashttl. docs/containers.md has the steps.
#
# A `command:` replaces the image's own, so each one has to name the module itself.
services:
  redis-1:
    image: hashttl:0.6.0
    command:
      - --appendonly
      - "yes"
      - --loadmodule
      - /usr/lib/hashttl/libhashttl.so
    volumes:
      - redis-1:/data
  redis-2:
    image: hashttl:0.6.0
    command:
      - --appendonly
      - "yes"
      - --replicaof
      - redis-1
      - "6379"
      - --loadmodule
      - /usr/lib/hashttl/libhashttl.so
    volumes:
      - redis-2:/data

volumes:
  redis-1:
  redis-2:
