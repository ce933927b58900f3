# Tells kustomize to rename a Job along with the generated ConfigMap of the same name.
nameReference:
  - kind: ConfigMap
    fieldSpecs:
      - {kind: Job, path: metadata/name}
