apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../worker]
nameSuffix: -lifetime
labels:
  - pairs:
      app.kubernetes.io/name: cellgauge-lifetime
    includeSelectors: true
images:
  - name: worker
    newName: localhost/cellgauge/lifetime
