# The Job replaces a pod that is killed, and the new one rejoins the run. Since it has no `completions`, it replaces
# none once a pod has ended well, as they all do when the run ends.
apiVersion: batch/v1
kind: Job
metadata:
  name: polyconsensus-sensors
spec:
  backoffLimit: 1000 # at this many failures, Kubernetes would end the healthy pods too
  template:
    metadata:
      labels: {app.kubernetes.io/name: polyconsensus-sensors}
    spec:
      restartPolicy: Never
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
            matchLabels: {app.kubernetes.io/name: polyconsensus-sensors}
      containers:
        - name: sensors
          image: polyconsensus-small
          imagePullPolicy: IfNotPresent
          args:
            - node
            - --orchestrator=tcp://polyconsensus-orchestrator:5555
            - --plugin=/experiment/plugin.py
            - --key=/key/key
            - --wait=600
          resources:
            requests: {cpu: 50m, memory: 64Mi} # add 3Mi for each further sensor in the pod
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: experiment, mountPath: /experiment}
            - {name: key, mountPath: /key}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: experiment, configMap: {name: polyconsensus-experiment}}
        - name: key
          secret: {secretName: polyconsensus-key, defaultMode: 0440}
        - {name: tmp, emptyDir: {}}
