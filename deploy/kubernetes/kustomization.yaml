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

# A Job cannot be changed, so a new image or a new REBUILD must give it a new name. Both are copied
# into a ConfigMap, whose name ends in a hash of its content, and the Job takes that name.
configMapGenerator:
  - name: nearest-facility-build
    literals: [image=, rebuild=]
configurations:
  - job-name.yaml
replacements:
  - source:
      kind: Job
      name: nearest-facility-build
      fieldPath: spec.template.spec.containers.[name=build].image
    targets:
      - select: {kind: ConfigMap, name: nearest-facility-build}
        fieldPaths: [data.image]
  - source:
      kind: Job
      name: nearest-facility-build
      fieldPath: spec.template.spec.containers.[name=build].env.[name=REBUILD].value
    targets:
      - select: {kind: ConfigMap, name: nearest-facility-build}
        fieldPaths: [data.rebuild]
