# How the oracle reaches the pods: a job writes it to a shared volume, by a rename, and every pod
# notices, checks its own copy and switches.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: nearest-facility-oracle
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 5Gi
---
# A new image makes this job anew, as does any `apply` after its TTL, so it leaves an existing oracle
# alone. To rebuild, set REBUILD to a value that it has not had before, and apply.
apiVersion: batch/v1
kind: Job
metadata:
  name: nearest-facility-build
spec:
  backoffLimit: 2
  ttlSecondsAfterFinished: 3600
  template:
    spec:
      restartPolicy: Never
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      # By default Kubernetes applies fsGroup only to ReadWriteOnce volumes. Where the volume is
      # writable by user 10001 already, remove this, which the `restricted` policy forbids.
      initContainers:
        - name: own-volume
          image: nearest-facility
          command: [sh, -c]
          args:
            - chown 10001:10001 /data || echo "cannot give /data to user 10001; trying it as it is"
          securityContext:
            runAsNonRoot: false
            runAsUser: 0
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
              add: [CHOWN]
          volumeMounts:
            - {name: oracle, mountPath: /data}
      containers:
        - name: build
          image: nearest-facility
          # In place of the sample, name a map on the volume, or use --place or --bbox.
          args: [build-if-absent, /opt/nearest/sample.osm.pbf]
          env:
            - {name: REBUILD, value: ""}
          resources:
            requests:
              cpu: "2"
              memory: 2Gi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: oracle, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: oracle
          persistentVolumeClaim:
            claimName: nearest-facility-oracle
        - name: tmp
          emptyDir: {}
