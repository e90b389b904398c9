# A day's rise and fall in 100 seconds. The simulator foretells the sizes that real processes then take.
#   sojourn run short-day.yaml --backend sim
#   sojourn run short-day.yaml
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata:
  name: short-day
spec:
  nodes: 3
  replication: 3
  node:
    cache: "0"
    device: {distribution: gamma, mean: 16ms, shape: 3}
  dataset: {objects: 4000, size: 4Ki}
  sla: {percentile: 95, latency: 100ms, window: 5s}
  autoscaling: {minNodes: 3, maxNodes: 10, scaleDownAfter: 5s}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata:
  name: short-day
spec:
  cluster: short-day
  seed: 1
  thresholds: [25ms, 50ms, 100ms]
  keys: {distribution: uniform}
  phases:
    - {duration: 10s, rate: 100}
    - {duration: 30s, rate: 100, rampTo: 300}
    - {duration: 15s, rate: 300}
    - {duration: 30s, rate: 300, rampTo: 100}
    - {duration: 15s, rate: 100}
  # Set this to what a node takes where the foretelling is for: some seconds on Kubernetes.
  simulation: {nodeStart: 100ms}
