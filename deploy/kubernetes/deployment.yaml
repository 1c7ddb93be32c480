# Serves the ConfigMap `phasestream-models`; updating it needs no restart.
#
#   kubectl create configmap phasestream-models --from-file=models/
apiVersion: apps/v1
kind: Deployment
metadata:
  name: phasestream
  labels:
    app.kubernetes.io/name: phasestream
spec:
  # The autoscaler sets the number of replicas.
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: phasestream
  template:
    metadata:
      labels:
        app.kubernetes.io/name: phasestream
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would be PHASESTREAM_* variables
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: phasestream
      containers:
        - name: phasestream
          image: phasestream:1.2.0 # build the Dockerfile, and push it where the cluster can pull
          args: [serve, /models]
          env:
            # The kubelet's probes speak no TLS, so they have a port of their own.
            - { name: PHASESTREAM_HEALTH_LISTEN, value: "0.0.0.0:50052" }
            - { name: PHASESTREAM_METRICS_LISTEN, value: "0.0.0.0:9464" }
            - { name: PHASESTREAM_SHUTDOWN_DELAY_SECONDS, value: "5" }
            - { name: PHASESTREAM_WORKERS, value: "2" }
          ports:
            - { name: grpc, containerPort: 50051 }
            - { name: health, containerPort: 50052 }
            - { name: metrics, containerPort: 9464 }
          startupProbe:
            grpc: { port: 50052 }
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            grpc: { port: 50052 }
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            grpc: { port: 50052 }
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 512Mi }
            limits: { memory: 1536Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: models, mountPath: /models, readOnly: true }
            - { name: kernels, mountPath: /tmp }
      volumes:
        - name: models
          configMap: { name: phasestream-models }
        - name: kernels
          emptyDir: { sizeLimit: 128Mi }
