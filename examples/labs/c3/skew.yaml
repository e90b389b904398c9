# The cluster of fluctuation.yaml at 70% load, with a fifth or a half of the clients sending four fifths of the requests.
# Only the simulator skews them; anywhere else they take turns.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: c3-skew}
spec:
  nodes: 50
  node:
    cache: 0
    device: {distribution: exponential, mean: 4ms, concurrency: 4}
  accessPoints: {replicas: 150, placement: tokenRing, probes: 0.1}
  dataset: {objects: 1000000, size: 1Ki}
  sla: {window: 1h}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: c3-skew}
spec:
  warmup: 0
  maxInFlight: 1000000
  keys: {distribution: uniform}
  phases: [{duration: 4s, rate: 70000}]
  faults: [{kind: fluctuate, factor: 3, period: 100ms}]
  simulation:
    networkDelay: 250us
  repeats: 3
  sweep:
    - {field: cluster.accessPoints.selection, values: [c3, leastOutstanding, roundRobin]}
    - field: experiment.simulation.skew
      values: [{accessPoints: 0.2, requests: 0.8}, {accessPoints: 0.5, requests: 0.8}]
