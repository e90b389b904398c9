# Figures 8 and 9 of the paper. Disks and keys are even here, so any swing in a node's load is the policy's own.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: c3-oscillation}
spec:
  nodes: 6
  node:
    cache: 0
    device: {distribution: gamma, mean: 4ms, shape: 3}
  accessPoints: {replicas: 3, placement: tokenRing, probes: 0.1}
  dataset: {objects: 10000, size: 1Ki}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: c3-oscillation}
spec:
  warmup: 1s
  keys: {distribution: uniform}
  phases: [{duration: 5s, clients: 48}]
  keepRequests: true
  repeats: 3
  sweep:
    - {field: cluster.accessPoints.selection, values: [c3, dynamicSnitch]}
