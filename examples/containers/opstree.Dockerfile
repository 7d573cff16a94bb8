# An image for OT-Container-Kit's operator. Build hashttl:0.6.0 with their redis image as BASE first.
FROM hashttl:0.6.0
# Their additionalRedisConfig is an included file, where CONFIG REWRITE would repeat the line.
RUN echo 'loadmodule /usr/lib/hashttl/libhashttl.so' >>/etc/redis/redis.conf
# Their entry point takes no arguments.
CMD []
