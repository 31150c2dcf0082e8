# One experiment, with a pod for each sensor or each group of sensors: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [orchestrator.yaml, sensors.yaml]

# Put your own images here, with a `newTag` for each build, since nodes keep what they have pulled.
# A plug-in that imports more than NumPy needs the full image in both places.
images:
  - {name: polyconsensus, newName: registry.example/polyconsensus}
  - {name: polyconsensus-small, newName: registry.example/polyconsensus-small}

configMapGenerator:
  - name: polyconsensus-experiment
    # Add any files that the scenario reads, or that the plug-in imports. Together they may take 1 MiB.
    files: [scenario.toml, plugin.py]

# The pods times the sensors in each must be the size of the scenario's network.
patches:
  - target: {kind: Job, name: polyconsensus-sensors}
    patch: |
      - {op: add, path: /spec/parallelism, value: 6}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --count=1}
