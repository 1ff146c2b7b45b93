apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../worker]
nameSuffix: -thermal
labels:
  - pairs:
      app.kubernetes.io/name: cellgauge-thermal
    includeSelectors: true
images:
  - name: worker
    newName: localhost/cellgauge/thermal
