# Set the image, the brokers and the monitors, create the Secret (see secret.example.yaml), then:
#   kubectl apply -f deploy/kubernetes/streamboot.yaml
apiVersion: v1
kind: ConfigMap
metadata:
  name: streamboot
data:
  streamboot.toml: |
    [kafka]
    brokers = "kafka:9092"
    app_id = "streamboot"

    [[monitor]]
    name = "volatility"
    topic = "ticks"
    key = "symbol"
    time = "time"
    value = "price"
    sample = "100ms"
    transform = "log_return"
    statistic = "robust_volatility"
    window = "sliding:30m/1m"
    alert = { change = 0.6, direction = "up" }
---
apiVersion: v1
kind: Service
metadata:
  name: streamboot
spec:
  clusterIP: None
  publishNotReadyAddresses: true # so that Prometheus also finds a worker that is recovering
  selector:
    app.kubernetes.io/name: streamboot
  ports:
    - name: http
      port: 6066
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streamboot
spec:
  serviceName: streamboot
  replicas: 2 # more than the source topic has partitions would sit idle
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: streamboot
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streamboot
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would be STREAMBOOT_* variables
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: streamboot
      containers:
        - name: worker
          image: streamboot:0.4.0 # build deploy/Dockerfile and push it to your registry
          args: [streamboot, run, /etc/streamboot/streamboot.toml]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: POD_NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: STREAMBOOT_WEB_URL
              value: http://$(POD_NAME).streamboot.$(POD_NAMESPACE).svc:6066
          envFrom:
            - secretRef:
                name: streamboot
                optional: true # a cluster without authentication needs none
          ports:
            - name: http
              containerPort: 6066
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 36
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1536Mi}
            limits: {memory: 1536Mi} # raise it with cache_size
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: config, mountPath: /etc/streamboot, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap:
            name: streamboot
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streamboot
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: streamboot
