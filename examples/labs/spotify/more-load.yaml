# The paper's second what-if study: 25 of the servers of fewer-servers.yaml, from 1,000 to 20,000 requests a second.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: spotify-more-load}
spec:
  nodes: 25
  node:
    cache: 320Ki
    disks: 6
    device: {distribution: gamma, mean: 6667us, shape: 3}
  accessPoints: {selection: primary}
  dataset: {objects: 500000, size: 832}   # 1Ki in a cache
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: spotify-more-load}
spec:
  warmup: 30s
  thresholds: [5ms, 20ms, 50ms]
  keys: {distribution: zipf, exponent: 0.99}
  phases: [{duration: 30s, rate: 1000}]
  repeats: 5
  sweep:
    - {field: "experiment.phases[0].rate", values: [1000, 3000, 9000, 15000, 18000, 20000]}
