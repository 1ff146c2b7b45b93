apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../worker]
nameSuffix: -assessment
labels:
  - pairs:
      app.kubernetes.io/name: cellgauge-assessment
    includeSelectors: true
images:
  - name: worker
    newName: localhost/cellgauge/assessment
