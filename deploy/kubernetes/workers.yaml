# The workers. They need the ConfigMap and the Secret `curvewatch`; see docs/guides/deploy.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: curvewatch
  labels: {app.kubernetes.io/name: curvewatch}
spec:
  replicas: 2
  # Longer than a takeover, so that one is over before a rollout causes the next.
  minReadySeconds: 20
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: curvewatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: curvewatch}
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # The Service would otherwise add variables that start CURVEWATCH_, as the product's own do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: curvewatch}
      containers:
        - name: worker
          # Replace this and the two addresses with your own.
          image: curvewatch:0.1.0
          args:
            - run
            - --config=/etc/curvewatch/curvewatch.toml
            - --broker=kafka://kafka:9092
            - --redis=redis://redis:6379
            - --listen=0.0.0.0:8080
          env:
            - {name: CURVEWATCH_REDIS_PASSWORD_FILE, value: /etc/curvewatch-secrets/redis-password}
            - name: CURVEWATCH_WEBHOOK_TOKEN
              valueFrom:
                secretKeyRef: {name: curvewatch, key: webhook-token, optional: true}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          # Never /readyz: it fails on every worker while Redis or the broker is away, which no restart cures.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # 30 s of failures, so that a takeover of about 10 s does not empty the Service.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 4
            failureThreshold: 6
          resources:
            # No CPU limit: a throttled worker answers its steps late, and its nodes become incomplete.
            # The memory is for the worker and up to five side processes; see docs/guides/deploy.md.
            requests: {cpu: "2", memory: 1536Mi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            # No subPath, which would keep changes to the limits from arriving.
            - {name: config, mountPath: /etc/curvewatch, readOnly: true}
            - {name: secrets, mountPath: /etc/curvewatch-secrets, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: curvewatch}
        - name: secrets
          secret: {secretName: curvewatch, defaultMode: 288} # 0440
        - name: scratch
          emptyDir: {sizeLimit: 256Mi}
