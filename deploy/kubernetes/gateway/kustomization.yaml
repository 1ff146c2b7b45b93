apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
nameSuffix: -gateway
labels:
  - pairs:
      app.kubernetes.io/name: cellgauge-gateway
      app.kubernetes.io/component: gateway
    includeSelectors: true
resources: [deployment.yaml, service.yaml, ../scaling]
