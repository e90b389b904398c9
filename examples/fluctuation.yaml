# The C3 paper's difficulty: twice a second, each node tosses a coin between its own speed and three times that.
# Change `selection` to compare the policies.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: fluctuation}
spec:
  nodes: 6
  node:
    cache: 0
    device: {distribution: exponential, mean: 8ms}
  accessPoints:
    replicas: 2
    selection: c3
  dataset: {objects: 2000, size: 4Ki}
  sla: {percentile: 99, latency: 100ms}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: fluctuation}
spec:
  warmup: 2s
  keys: {distribution: uniform}
  phases: [{duration: 20s, rate: 900}]
  faults: [{kind: fluctuate, period: 500ms, factor: 3}]
