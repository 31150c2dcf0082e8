apiVersion: v1
kind: Service
metadata:
  name: polyconsensus-agents
spec:
  clusterIP: None
  publishNotReadyAddresses: true # an agent is ready only once it has found others
  selector: {app.kubernetes.io/name: polyconsensus-agents}
  ports:
    - {name: agents, port: 7400, protocol: UDP}
    - {name: status, port: 9400}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: polyconsensus-agents
spec:
  serviceName: polyconsensus-agents
  podManagementPolicy: Parallel # the first agent would never be ready alone
  minReadySeconds: 3
  selector:
    matchLabels: {app.kubernetes.io/name: polyconsensus-agents}
  template:
    metadata:
      labels: {app.kubernetes.io/name: polyconsensus-agents}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001 # the group that may read the key
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: polyconsensus-agents}
      containers:
        - name: agent
          image: polyconsensus-small
          imagePullPolicy: IfNotPresent
          args: [agent] # with no shell, which would pass on no SIGTERM. The id is the pod's name
          env:
            - {name: POLYCONSENSUS_LISTEN, value: "0.0.0.0:7400"}
            - {name: POLYCONSENSUS_JOIN, value: "polyconsensus-agents:7400"}
            - {name: POLYCONSENSUS_KEY, value: /key/key}
            - {name: POLYCONSENSUS_READ, value: python /reader/read.py}
            - {name: POLYCONSENSUS_MAX_AGE, value: 30s}
            - {name: POLYCONSENSUS_STATUS, value: "0.0.0.0:9400"}
          ports:
            - {name: agents, containerPort: 7400, protocol: UDP}
            - {name: status, containerPort: 9400}
          readinessProbe:
            httpGet: {path: /healthz, port: status}
            periodSeconds: 2
            timeoutSeconds: 2
          # Not /healthz, since a restart would not help an agent that is alone.
          livenessProbe:
            httpGet: {path: /metrics, port: status}
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: reader, mountPath: /reader}
            - {name: key, mountPath: /key}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: reader, configMap: {name: polyconsensus-reader}}
        - name: key
          secret: {secretName: polyconsensus-key, defaultMode: 0440}
        - {name: tmp, emptyDir: {}}
