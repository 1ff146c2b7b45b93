apiVersion: v1
kind: Service
metadata:
  name: cellgauge
spec:
  # Headless: the name resolves to every ready pod, and Envoy balances each call over them.
  clusterIP: None
  ports:
    - name: grpc
      port: 50051
      appProtocol: kubernetes.io/h2c
