apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../worker]
nameSuffix: -fade
labels:
  - pairs:
      app.kubernetes.io/name: cellgauge-fade
    includeSelectors: true
images:
  - name: worker
    newName: localhost/cellgauge/fade
