# The paper's library at a hundredth of its size, with a day played in 86 s. At full size, a Zipf exponent of 1.3
# gives its 800,000 distinct videos in 30 million requests.
# A server there keeps 500 videos in memory and 100,000 on disk. The node's cache stands for each tier in turn.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: spoca-hit-ratios}
spec:
  nodes: 8
  replication: 1
  accessPoints: {selection: primary}
  dataset: {objects: 200000, size: 832}   # 1Ki in a cache
  sla: {window: 1m}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: spoca-hit-ratios}
spec:
  warmup: 172s
  keys: {distribution: zipf, exponent: 1.3}
  phases: [{duration: 43s, rate: 3470}]
  repeats: 3
  sweep:
    - {field: cluster.accessPoints.placement, values: [roundRobin, ring, spoca]}
    - {field: cluster.nodes, values: [8, 32]}
    - {field: cluster.node.cache, values: [5Ki, 1000Ki]}
