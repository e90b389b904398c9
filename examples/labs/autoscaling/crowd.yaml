# The cluster of day.yaml, whose load doubles at once and stays there for twenty minutes.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: autoscaling-crowd}
spec:
  nodes: 12
  node:
    cache: 0
    device: {distribution: gamma, mean: 200ms, shape: 3}
  accessPoints: {selection: leastOutstanding}
  dataset: {objects: 20000, size: 1Ki}
  sla: {percentile: 95, latency: 1250ms, window: 30s}
  autoscaling: {minNodes: 3, maxNodes: 40}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: autoscaling-crowd}
spec:
  warmup: 30s
  thresholds: [1250ms]
  keys: {distribution: uniform}
  phases: [{duration: 20m, rate: 36}, {duration: 20m, rate: 72}, {duration: 20m, rate: 36}]
  simulation: {nodeStart: 30s}
  repeats: 3
  sweep:
    - {field: cluster.autoscaling.policy, values: [model, utilization, latency, squareRoot]}
