apiVersion: v1
kind: Service
metadata:
  name: cellgauge
spec:
  ports:
    - name: https
      port: 443
      targetPort: https
      appProtocol: https
