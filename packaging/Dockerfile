# A Redis or Valkey image with hashttl. After `make dist`:
#
#   docker build -f packaging/Dockerfile --build-arg BASE=valkey/valkey:8.1 -t hashttl:0.6.0 target/dist
ARG BASE=redis:7.2

# This stage picks the tarball for the image's processor and for the C library that its server uses.
FROM ${BASE} AS picked
# The stage is not part of the image, and BASE may have a user who cannot write here.
# hadolint ignore=DL3002
USER 0
WORKDIR /build
ADD hashttl-*-linux-*.tar.gz ./
RUN set -eu; \
    server=$(command -v redis-server || command -v valkey-server) || { echo "BASE has no server" >&2; exit 1; }; \
    platform=$(uname -m); \
    if grep -q /ld-musl- "$server"; then platform=$platform-musl; fi; \
    set -- hashttl-*-linux-"$platform"; \
    if [ ! -d "$1" ] || [ $# != 1 ]; then echo "BASE needs exactly one hashttl-*-linux-$platform.tar.gz" >&2; exit 1; fi; \
    mv "$1" picked

FROM ${BASE}
COPY --from=picked /build/picked/libhashttl.so /usr/lib/hashttl/
COPY --from=picked /build/picked/hashttl-check /build/picked/hashttl-rdb /usr/bin/
# The official images give arguments that start with a dash to the server. Any command that is given
# to the container replaces this one, and has to name the module itself.
CMD ["--loadmodule", "/usr/lib/hashttl/libhashttl.so"]
