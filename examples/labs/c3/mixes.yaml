# Section 5 of the paper at two fifths of its size: YCSB's three mixes from a closed loop of eight clients a node.
# Both policies have Cassandra's read repair. The paper's disks varied by themselves; these are made to.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: c3-mixes}
spec:
  nodes: 6
  node:
    cache: 256Ki
    device: {distribution: gamma, mean: 8ms, shape: 3}
  accessPoints: {replicas: 3, placement: tokenRing, probes: 0.1}
  dataset: {objects: 10000, size: 1Ki}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: c3-mixes}
spec:
  warmup: 1s
  keys: {distribution: zipf, exponent: 0.99}
  phases: [{duration: 4s, clients: 48}]
  faults: [{kind: fluctuate, factor: 3, period: 500ms}]
  keepRequests: true
  repeats: 3
  sweep:
    - {field: cluster.accessPoints.selection, values: [c3, dynamicSnitch]}
    - {field: experiment.mix, values: [{read: 95, write: 5}, {read: 50, write: 50}, {read: 100}]}
