# The paper's example: a server of weight 2 joins three of weight 1 and two of weight 2.
# Both sizes get the same requests. Their rows in requests.csv show which node serves each key.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: spoca-growth}
spec:
  nodes: 5
  replication: 1
  node: {weights: [1, 1, 1, 2, 2, 2]}
  accessPoints: {selection: primary}
  dataset: {objects: 50000, size: 64}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: spoca-growth}
spec:
  keys: {distribution: uniform}
  phases: [{duration: 50s, rate: 2000}]
  keepRequests: true
  sweep:
    - {field: cluster.accessPoints.placement, values: [spoca, ring]}
    - {field: cluster.nodes, values: [5, 6]}
