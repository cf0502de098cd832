apiVersion: v1
kind: Service
metadata:
  name: gateway
  labels: {app.kubernetes.io/name: gateway}
spec:
  selector: {app.kubernetes.io/name: gateway}
  # Stopped logic is not ready, and must still be reached to be started.
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: 8080, targetPort: http}
    - {name: opcua, port: 4840, targetPort: opcua}
    - {name: modbus, port: 5020, targetPort: modbus}
