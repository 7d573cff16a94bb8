# An official redis or valkey image with hashttl. After `make dist`:
#
#   docker build -f packaging/Dockerfile --build-arg BASE=valkey/valkey:8.1 target/dist
#
# PLATFORM is x86_64 or aarch64, or x86_64-musl for an Alpine image.
ARG BASE=redis:7.2

FROM scratch AS unpacked
ARG PLATFORM=x86_64
ADD hashttl-*-linux-${PLATFORM}.tar.gz /

FROM ${BASE}
COPY --from=unpacked /hashttl-*/libhashttl.so /usr/lib/hashttl/
COPY --from=unpacked /hashttl-*/hashttl-check /usr/bin/
# The images' entry point gives arguments that start with a dash to the server.
CMD ["--loadmodule", "/usr/lib/hashttl/libhashttl.so"]
