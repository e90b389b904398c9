# A day in two hours, which needs about 4 to 20 nodes. It cannot be much shorter, or the five minutes for which
# `utilization` waits before it shrinks would decide the matter. Slow disks keep the requests few.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: autoscaling-day}
spec:
  nodes: 7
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
metadata: {name: autoscaling-day}
spec:
  warmup: 30s
  thresholds: [1250ms]
  keys: {distribution: uniform}
  phases:
    - {duration: 15m, rate: 18}
    - {duration: 25m, rate: 18, rampTo: 75}
    - {duration: 15m, rate: 75, rampTo: 60}
    - {duration: 15m, rate: 60, rampTo: 90}
    - {duration: 35m, rate: 90, rampTo: 18}
    - {duration: 15m, rate: 18}
  simulation: {nodeStart: 30s}
  repeats: 3
  sweep:
    - {field: cluster.autoscaling.policy, values: [model, utilization, latency, squareRoot]}
