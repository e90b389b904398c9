# Section 6 of the paper: 50 servers of 4 slots, each of which tosses a coin between 250 and 750 reads a second a
# slot, and 150 clients, which are access points here. The two rates are 70% and 45% of the mean capacity.
# The oracle exists only in the simulator; leave it out to run this anywhere else.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: c3-fluctuation}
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
metadata: {name: c3-fluctuation}
spec:
  warmup: 0
  maxInFlight: 1000000
  keys: {distribution: uniform}
  phases: [{duration: 4s, rate: 70000}]
  faults: [{kind: fluctuate, factor: 3, period: 100ms}]
  simulation:
    networkDelay: 250us
    skew: {accessPoints: 0.5, requests: 0.5}   # each request goes to a random client
  repeats: 3
  sweep:
    - {field: cluster.accessPoints.selection, values: [c3, oracle, leastOutstanding, roundRobin]}
    - {field: "experiment.phases[0].rate", values: [70000, 45000]}
    - {field: "experiment.faults[0].period", values: [10ms, 100ms, 500ms]}
