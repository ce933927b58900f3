# The one writer of new speeds, which kustomization.yaml leaves out until you name it. It follows
# its inputs on the shared volume, and the pods follow the oracle.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: nearest-facility-updater
spec:
  replicas: 1
  # A rolling update would run two writers for a while.
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: nearest-facility-updater
  template:
    metadata:
      labels:
        app.kubernetes.io/name: nearest-facility-updater
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: update
          image: nearest-facility
          args: [update, /data/map.oracle, --watch, --at, now, --speeds, /data/speeds.csv]
          resources:
            requests:
              cpu: "1"
              memory: 1Gi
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
