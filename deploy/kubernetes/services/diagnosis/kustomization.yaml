apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../worker]
nameSuffix: -diagnosis
labels:
  - pairs:
      app.kubernetes.io/name: cellgauge-diagnosis
    includeSelectors: true
images:
  - name: worker
    newName: localhost/cellgauge/diagnosis
