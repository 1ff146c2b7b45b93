apiVersion: apps/v1
kind: Deployment
metadata:
  name: cellgauge
spec:
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 35
      securityContext:
        runAsNonRoot: true
        runAsUser: 101
        runAsGroup: 101
        fsGroup: 101
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/part-of: cellgauge
      containers:
        - name: envoy
          image: envoyproxy/envoy:v1.40.2
          command: [envoy]
          args:
            - --config-path
            - /etc/cellgauge/gateway/envoy.json
            - --concurrency
            - "2"
            - --log-level
            - error
            - --file-flush-interval-msec
            - "200"
            - --drain-strategy
            - immediate
            - --drain-time-s
            - "25"
            - --disable-hot-restart
          ports:
            - {name: https, containerPort: 8080}
            - {name: metrics, containerPort: 9464}
          # Not /ready, which fails while any one service is down.
          readinessProbe:
            httpGet: {path: /live, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /live, port: metrics}
            initialDelaySeconds: 30
            periodSeconds: 10
            timeoutSeconds: 5
          # SIGTERM stops Envoy at once. So first wait for the Service to drop this pod, then tell
          # callers to reconnect, and let their calls finish. The image has Perl but no HTTP client.
          lifecycle:
            preStop:
              exec:
                command:
                  - perl
                  - -MIO::Socket::UNIX
                  - -e
                  - |
                    sleep 5;
                    my $admin = IO::Socket::UNIX->new("/tmp/envoy-admin.sock") or die $!;
                    print $admin "POST /drain_listeners?graceful HTTP/1.1\r\nHost: admin\r\n\r\n";
                    sleep 25;
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 1536Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: configuration, mountPath: /etc/cellgauge/gateway, readOnly: true}
            - {name: jwks, mountPath: /etc/cellgauge/jwt, readOnly: true}
            - {name: tls, mountPath: /etc/cellgauge/tls, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: configuration
          configMap: {name: cellgauge-envoy}
        - name: jwks
          secret: {secretName: cellgauge-jwks}
        - name: tls
          secret: {secretName: cellgauge-tls}
        - name: scratch
          emptyDir: {medium: Memory, sizeLimit: 1Mi}
