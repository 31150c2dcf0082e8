# Agents that find each other through a headless Service: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [agents.yaml]

# Put your own image here, with a `newTag` for each build, since nodes keep what they have pulled.
images:
  - {name: polyconsensus-small, newName: registry.example/polyconsensus-small}

replicas:
  - {name: polyconsensus-agents, count: 4}

configMapGenerator:
  - name: polyconsensus-reader
    files: [read.py]
