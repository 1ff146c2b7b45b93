apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../worker]
nameSuffix: -capacity
labels:
  - pairs:
      app.kubernetes.io/name: cellgauge-capacity
    includeSelectors: true
images:
  - name: worker
    newName: localhost/cellgauge/capacity
