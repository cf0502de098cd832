# A StatefulSet never runs two at once, which would fight over the devices.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: gateway
  labels: {app.kubernetes.io/name: gateway}
spec:
  replicas: 1
  serviceName: gateway
  selector:
    matchLabels: {app.kubernetes.io/name: gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/name: gateway}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080", prometheus.io/path: /metrics}
    spec:
      automountServiceAccountToken: false
      # A Service called `gateway` would set variables that begin with GATEWAY_.
      enableServiceLinks: false
      # Longer than `options.stop_timeout` and `options.safe_timeout` together.
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: gateway
          image: gateway:0.1.0
          args: [--watch, --log-format, json]
          envFrom:
            # For `${NAME}` in the config, such as a password.
            - secretRef: {name: gateway, optional: true}
          ports:
            - {name: http, containerPort: 8080}
            - {name: opcua, containerPort: 4840}
            - {name: modbus, containerPort: 5020}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          # There is no limit on the CPU, since throttling would delay scans.
          resources:
            requests: {cpu: 250m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: state, mountPath: /state}
      volumes:
        - name: config
          configMap: {name: gateway}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
