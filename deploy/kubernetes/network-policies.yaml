# Once a policy selects a pod, whatever no policy allows is denied. Workers may send nothing.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cellgauge-workers
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/part-of: cellgauge
      app.kubernetes.io/component: worker
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/part-of: cellgauge
              app.kubernetes.io/component: gateway
      ports: [{port: 50051, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cellgauge-gateway
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/part-of: cellgauge
      app.kubernetes.io/component: gateway
  policyTypes: [Ingress, Egress]
  ingress:
    - ports: [{port: 8080, protocol: TCP}]
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/part-of: cellgauge
              app.kubernetes.io/component: worker
      ports: [{port: 50051, protocol: TCP}]
    # To any address, since clusters differ in where their resolver runs.
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cellgauge-metrics
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/part-of: cellgauge
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports: [{port: 9464, protocol: TCP}]
