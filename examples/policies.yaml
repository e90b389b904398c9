# Three replica selection policies at three loads, while the nodes' speeds fluctuate as in the C3 paper.
# That is 27 runs of 22 s; with `--backend sim` they take a few seconds in all.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: policies}
spec:
  nodes: 6
  node:
    cache: 0
    device: {distribution: exponential, mean: 8ms}
  dataset: {objects: 2000, size: 4Ki}
  sla: {percentile: 99, latency: 100ms}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: policies}
spec:
  generators: 2
  warmup: 2s
  keys: {distribution: uniform}
  phases: [{duration: 20s, rate: 300}]
  faults: [{kind: fluctuate, period: 500ms, factor: 3}]
  repeats: 3
  sweep:
    - field: cluster.accessPoints.selection
      values: [c3, leastOutstanding, random]
    - field: experiment.phases[0].rate
      values: [300, 600, 900]
