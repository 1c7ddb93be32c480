apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: phasestream
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: phasestream
