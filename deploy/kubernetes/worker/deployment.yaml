apiVersion: apps/v1
kind: Deployment
metadata:
  name: cellgauge
spec:
  # Cluster DNS caches for 30 s. So the gateway may not know a new pod, and may still call an old
  # one, for that long. This wait covers a rollout, and the preStop hook covers an eviction.
  minReadySeconds: 35
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 70
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/part-of: cellgauge
      containers:
        - name: worker
          image: worker
          imagePullPolicy: IfNotPresent
          env:
            - {name: CELLGAUGE_HOST, value: 0.0.0.0}
            # The gateway checks tokens, and the network policies let only it call a worker.
            - {name: CELLGAUGE_ALLOW_UNAUTHENTICATED, value: "true"}
            - {name: CELLGAUGE_PROFILE_DIR, value: /etc/cellgauge/profiles}
          envFrom:
            - configMapRef: {name: cellgauge-settings, optional: true}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          startupProbe:
            grpc: {port: 50051}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            grpc: {port: 50051}
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            preStop:
              sleep: {seconds: 35}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: profiles, mountPath: /etc/cellgauge/profiles, readOnly: true}
      volumes:
        - name: profiles
          configMap: {name: cellgauge-profiles, optional: true}
