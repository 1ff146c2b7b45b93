# One service. Each folder of ../services gives it a name and an image.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/component: worker
    includeSelectors: true
resources: [deployment.yaml, service.yaml, ../scaling]
