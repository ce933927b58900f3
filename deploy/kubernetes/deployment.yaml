apiVersion: apps/v1
kind: Deployment
metadata:
  name: nearest-facility
spec:
  # The autoscaler sets the number of replicas.
  selector:
    matchLabels:
      app.kubernetes.io/name: nearest-facility
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  template:
    metadata:
      labels:
        app.kubernetes.io/name: nearest-facility
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      # A Service called `nearest` would otherwise set NEAREST_PORT to a URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Longer than NEAREST_DRAIN_S and NEAREST_SHUTDOWN_S together.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: nearest-facility
      containers:
        - name: server
          image: nearest-facility
          ports:
            - name: http
              containerPort: 8000
          env:
            - name: NEAREST_DRAIN_S
              value: "10"
            - name: NEAREST_API_KEYS
              valueFrom:
                secretKeyRef:
                  name: nearest-facility
                  key: api-keys
                  optional: true
          resources:
            requests:
              cpu: "1"
              memory: 512Mi
            limits:
              memory: 1Gi
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 2
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
          volumeMounts:
            # The whole folder: a file mounted by subPath would not follow a rename.
            - {name: oracle, mountPath: /data, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: oracle
          persistentVolumeClaim:
            claimName: nearest-facility-oracle
            readOnly: true
        - name: tmp
          emptyDir: {}
