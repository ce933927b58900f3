apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: nearest-facility
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: nearest-facility
