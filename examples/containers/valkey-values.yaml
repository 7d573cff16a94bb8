# Values for Valkey's own chart. Build hashttl:0.6.0 with the same BASE as the chart's image.
image:
  tag: "8.1"

# The chart makes one server, in a Deployment. Without a volume it would lose its data with its pod.
dataStorage:
  enabled: true
  requestedSize: 1Gi

# The old pod must have stopped before the new one opens its files.
deploymentStrategy: Recreate

valkeyConfig: |-
  appendonly yes
  loadmodule /hashttl/libhashttl.so

extraInitContainers:
  - name: hashttl
    image: hashttl:0.6.0
    command: [cp, /usr/lib/hashttl/libhashttl.so, /usr/bin/hashttl-check, /hashttl/]
    volumeMounts:
      - {name: hashttl, mountPath: /hashttl}

extraVolumes:
  - {name: hashttl, emptyDir: {}}

extraVolumeMounts:
  - {name: hashttl, mountPath: /hashttl}
