# The paper's cluster of five small servers, each with one disk of 93 reads a second. A key is read from its primary.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: spotify-cluster}
spec:
  nodes: 5
  node:
    cache: 100Ki
    device: {distribution: gamma, mean: 10753us, shape: 3}
  accessPoints: {selection: primary}
  dataset: {objects: 10000, size: 832}   # 1Ki in a cache
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: spotify-cluster}
spec:
  warmup: 10s
  thresholds: [5ms, 20ms, 50ms]
  keys: {distribution: zipf, exponent: 0.99}
  phases:
    - {duration: 15s, rate: 150}
    - {duration: 10s, rate: 300}
    - {duration: 10s, rate: 400}
    - {duration: 10s, rate: 700}
    - {duration: 10s, rate: 950}
