# Figure 13 of the paper: two access points send to seven nodes, of which one slows down for a while.
# roundRobin has C3's rate control without its ranking. The tolerance is short, so that rate control acts at once.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: c3-slow-node}
spec:
  nodes: 7
  node:
    cache: 0
    device: {distribution: gamma, mean: 2ms, shape: 3}
  accessPoints:
    replicas: 2
    c3: {tolerance: 50ms}
  dataset: {objects: 10000, size: 1Ki}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: c3-slow-node}
spec:
  warmup: 1s
  keys: {distribution: uniform}
  phases: [{duration: 2s, rate: 2000}, {duration: 3s, rate: 2000}, {duration: 2s, rate: 2000}]
  faults: [{kind: slow, nodes: [0], at: 2s, duration: 3s, factor: 3}]
  keepRequests: true
  repeats: 3
  sweep:
    - {field: cluster.accessPoints.selection, values: [c3, roundRobin]}
