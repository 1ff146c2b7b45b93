apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: cellgauge
  namespace: cellgauge
spec:
  # This makes the job `cellgauge`, on which the alerts and the dashboard select.
  jobLabel: app.kubernetes.io/part-of
  selector:
    matchLabels:
      app.kubernetes.io/part-of: cellgauge
  podMetricsEndpoints:
    - port: metrics
      interval: 15s
