apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - oracle.yaml
  - deployment.yaml
  - service.yaml
  - autoscaler.yaml
  - disruption-budget.yaml
  # For live speeds:
  # - updater.yaml
images:
  # Point this at the registry to which you pushed the image.
  - name: nearest-facility
    newName: nearest-facility
    newTag: 0.2.0
