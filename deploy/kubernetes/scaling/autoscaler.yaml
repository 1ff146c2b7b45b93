apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: cellgauge
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: cellgauge
  minReplicas: 2
  maxReplicas: 10
  metrics:
    # A worker can use about one core, whatever it requests.
    - type: Resource
      resource:
        name: cpu
        target:
          type: AverageValue
          averageValue: 600m
