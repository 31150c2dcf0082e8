apiVersion: v1
kind: Service
metadata:
  name: polyconsensus-orchestrator
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: polyconsensus-orchestrator}
  ports:
    - {name: control, port: 5555}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: polyconsensus-orchestrator
spec:
  backoffLimit: 0 # a second attempt would be a second experiment
  template:
    metadata:
      labels: {app.kubernetes.io/name: polyconsensus-orchestrator}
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
      containers:
        - name: orchestrator
          image: polyconsensus
          imagePullPolicy: IfNotPresent
          args:
            - orchestrator
            - /experiment/scenario.toml
            - --plugin=/experiment/plugin.py
            - --bind=tcp://*:5555
            - --key=/key/key
            - --wait=600
            - --out=/work/runs/run
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: experiment, mountPath: /experiment}
            - {name: key, mountPath: /key}
            - {name: runs, mountPath: /work/runs}
            - {name: tmp, mountPath: /tmp}
        # Nothing can be copied from a pod that has ended, so this keeps it running until fetch.sh has been here.
        - name: keeper
          image: polyconsensus-small
          imagePullPolicy: IfNotPresent
          command:
            - python
            - -c
            - |
              import os, signal, time
              signal.signal(signal.SIGTERM, lambda *_: os._exit(143))
              while not os.path.exists("/work/runs/fetched"):
                  time.sleep(1)
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: runs, mountPath: /work/runs}
      volumes:
        - {name: experiment, configMap: {name: polyconsensus-experiment}}
        - name: key
          secret: {secretName: polyconsensus-key, defaultMode: 0440}
        - {name: tmp, emptyDir: {}}
        - {name: runs, emptyDir: {}}
