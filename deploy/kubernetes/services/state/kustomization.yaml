apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../worker]
nameSuffix: -state
labels:
  - pairs:
      app.kubernetes.io/name: cellgauge-state
    includeSelectors: true
images:
  - name: worker
    newName: localhost/cellgauge/state
