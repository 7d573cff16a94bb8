# Values for Bitnami's redis chart. Build hashttl:0.6.0 with BASE=redis:7.2, which has glibc as theirs does.

# The chart's own default is Redis 8. Name the image that your servers run now.
image:
  repository: bitnamilegacy/redis
  tag: 7.2.3-debian-11-r1
global:
  security:
    allowInsecureImages: true

# This replaces the chart's own lines, so the first two repeat its defaults.
commonConfiguration: |-
  appendonly yes
  save ""
  loadmodule /hashttl/libhashttl.so

master: &with-hashttl
  # You replace the pods yourself, in the order of docs/containers.md.
  updateStrategy:
    type: OnDelete
  initContainers:
    - name: hashttl
      image: hashttl:0.6.0
      command: [cp, /usr/lib/hashttl/libhashttl.so, /usr/bin/hashttl-check, /hashttl/]
      volumeMounts:
        - {name: hashttl, mountPath: /hashttl}
  extraVolumes:
    - {name: hashttl, emptyDir: {}}
  extraVolumeMounts:
    - {name: hashttl, mountPath: /hashttl}

# With Sentinel, the chart takes these for all its pods.
replica: *with-hashttl
