# The .deb and the .rpm. scripts/dist.sh runs nFPM in a folder that holds the tarball's files.
name: hashttl
version: ${VERSION}
arch: ${ARCH}
section: database
priority: optional
maintainer: The hashttl authors
license: BSD-3-Clause
description: |
  hash-field TTLs for older Redis and Valkey servers
  Redis 8's HEXPIRE and its family as a module for Redis 6.0 to 7.2 and Valkey 7.2 to 8.x.
  Add "loadmodule /usr/lib/hashttl/libhashttl.so" to the server's configuration.
contents:
  - { dst: /usr/lib/hashttl, type: dir }
  - { src: libhashttl.so, dst: /usr/lib/hashttl/libhashttl.so, file_info: { mode: 0755 } }
  - { src: hashttl-check, dst: /usr/bin/hashttl-check, file_info: { mode: 0755 } }
  - { src: hashttl-rdb, dst: /usr/bin/hashttl-rdb, file_info: { mode: 0755 } }
  - { src: share/man/man1/*, dst: /usr/share/man/man1/ }
  - { src: share/bash-completion/completions/*, dst: /usr/share/bash-completion/completions/ }
  - { src: share/fish/vendor_completions.d/*, dst: /usr/share/fish/vendor_completions.d/ }
  - { src: share/zsh/site-functions/*, dst: /usr/share/zsh/vendor-completions/, packager: deb }
  - { src: share/zsh/site-functions/*, dst: /usr/share/zsh/site-functions/, packager: rpm }
  - { dst: /usr/share/doc/hashttl, type: dir }
  - { src: README.md, dst: /usr/share/doc/hashttl/README.md }
  - { src: CHANGELOG.md, dst: /usr/share/doc/hashttl/CHANGELOG.md }
  - { src: SECURITY.md, dst: /usr/share/doc/hashttl/SECURITY.md }
  - { src: CONTRIBUTING.md, dst: /usr/share/doc/hashttl/CONTRIBUTING.md }
  - { src: LICENSE, dst: /usr/share/doc/hashttl/LICENSE, packager: deb }
  - { src: LICENSE, dst: /usr/share/doc/hashttl/copyright, packager: deb }
  - { src: LICENSE, dst: /usr/share/doc/hashttl/LICENSE, packager: rpm, type: license }
  - { src: docs, dst: /usr/share/doc/hashttl/docs, type: tree }
  - { src: examples, dst: /usr/share/doc/hashttl/examples, type: tree }
overrides:
  deb:
    depends: [libc6 (>= 2.17)]
  rpm:
    depends: [glibc >= 2.17]
# The tools of distributions with glibc 2.17 know no newer compression.
deb:
  compression: gzip
  fields:
    Enhances: redis-server, valkey-server
rpm:
  compression: gzip
