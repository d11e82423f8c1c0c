# kubectl create secret generic pgencore --from-literal=url=postgres://USER:PASSWORD@HOST/DATABASE
# kubectl apply -f conf/kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: pgencore
spec:
  # Each copy has pools of its own, so the server sees replicas times the pool size.
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: pgencore}
  template:
    metadata:
      labels: {app: pgencore}
    spec:
      # Longer than preStop and shutdown_timeout (25 s) together.
      terminationGracePeriodSeconds: 35
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: pgencore
          # Build the Dockerfile, push it, and put its name here.
          image: pgencore:0.1.0
          env:
            - {name: DATABASE_URL_FILE, value: /secrets/url}
            - {name: PGENCORE_METRICS_LISTEN, value: "*:9127"}
            - {name: PGENCORE_DEFAULT_POOL_SIZE, value: "20"}
            - {name: PGENCORE_WORKERS, value: "2"}
            - {name: PGENCORE_LOG_FORMAT, value: json}
          ports:
            - {name: postgres, containerPort: 6432}
            - {name: metrics, containerPort: 9127}
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          lifecycle:
            # Connections keep coming until every node has heard that the pod is going.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: pgencore, defaultMode: 0440}
---
apiVersion: v1
kind: Service
metadata:
  name: pgencore
spec:
  selector: {app: pgencore}
  ports:
    - {name: postgres, port: 6432, targetPort: postgres}
