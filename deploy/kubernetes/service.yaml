# Balances connections, not calls: a client stays with one replica until its connection breaks.
apiVersion: v1
kind: Service
metadata:
  name: phasestream
  labels:
    app.kubernetes.io/name: phasestream
spec:
  selector:
    app.kubernetes.io/name: phasestream
  ports:
    - { name: grpc, port: 50051, targetPort: grpc, appProtocol: grpc }
