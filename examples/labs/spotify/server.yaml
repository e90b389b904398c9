# The paper's production server: six disks of 150 reads a second, behind a cache that serves about three requests
# in five. The disks' times are not exponential, as the model takes them to be, and no real disk's are.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: spotify-server}
spec:
  nodes: 1
  node:
    cache: 500Ki
    disks: 6
    device: {distribution: gamma, mean: 6667us, shape: 3}
  accessPoints: {selection: primary}
  dataset: {objects: 10000, size: 832}   # 1Ki in a cache
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: spotify-server}
spec:
  thresholds: [5ms, 20ms, 50ms]
  keys: {distribution: zipf, exponent: 0.99}
  phases:
    - {duration: 12s, rate: 300}
    - {duration: 8s, rate: 600}
    - {duration: 8s, rate: 900}
    - {duration: 8s, rate: 1400}
    - {duration: 8s, rate: 1900}
