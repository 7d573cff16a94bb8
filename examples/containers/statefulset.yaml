# One server from the stock image. An init container copies the module and the check into a volume.
# Build hashttl:0.6.0 with BASE=redis:7.2, so that both images have the same C library.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: redis
spec:
  serviceName: redis
  selector:
    matchLabels:
      app: redis
  template:
    metadata:
      labels:
        app: redis
    spec:
      initContainers:
        - name: hashttl
          image: hashttl:0.6.0
          command: [cp, /usr/lib/hashttl/libhashttl.so, /usr/bin/hashttl-check, /hashttl/]
          volumeMounts:
            - {name: hashttl, mountPath: /hashttl}
      containers:
        - name: redis
          image: redis:7.2
          args: [--appendonly, "yes", --loadmodule, /hashttl/libhashttl.so]
          volumeMounts:
            - {name: hashttl, mountPath: /hashttl}
            - {name: data, mountPath: /data}
      volumes:
        - {name: hashttl, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
