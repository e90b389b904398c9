# The paper's first what-if study: its Stockholm site at the peak of 12,000 requests a second, with 12 to 52 servers.
# The cache gives about the paper's hit ratio at the site's real size, 31.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: spotify-fewer-servers}
spec:
  nodes: 31
  node:
    cache: 320Ki
    disks: 6
    device: {distribution: gamma, mean: 6667us, shape: 3}
  accessPoints: {selection: primary}
  dataset: {objects: 500000, size: 832}   # 1Ki in a cache
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: spotify-fewer-servers}
spec:
  warmup: 8s
  thresholds: [5ms, 20ms, 50ms]
  keys: {distribution: zipf, exponent: 0.99}
  phases: [{duration: 10s, rate: 12000}]
  repeats: 3
  sweep:
    - {field: cluster.nodes, values: [12, 17, 22, 31, 47, 52]}
