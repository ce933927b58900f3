# How the oracle reaches the pods: a job writes it to a shared volume, by a rename, and every pod
# notices, checks its own copy and switches. Delete the job and apply it again to rebuild.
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
      containers:
        - name: build
          image: nearest-facility
          # In place of the sample, name a map on the volume, or use --place or --bbox.
          args: [build, /opt/nearest/sample.osm.pbf, -o, /data/map.oracle]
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
