# For a cluster that runs the Prometheus Operator, and Grafana with its dashboard sidecar.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [pod-monitor.yaml, prometheus-rule.yaml]
configMapGenerator:
  - name: cellgauge-dashboard
    namespace: cellgauge
    files: [cellgauge.json=dashboard.json]
    options:
      disableNameSuffixHash: true
      labels:
        grafana_dashboard: "1"
