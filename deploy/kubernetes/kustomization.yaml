# Needs the Secrets cellgauge-jwks and cellgauge-tls. See docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: cellgauge
labels:
  - pairs:
      app.kubernetes.io/part-of: cellgauge
    includeTemplates: true
resources:
  - network-policies.yaml
  - envoy
  - gateway
  - services/state
  - services/capacity
  - services/fade
  - services/lifetime
  - services/thermal
  - services/assessment
  - services/diagnosis
