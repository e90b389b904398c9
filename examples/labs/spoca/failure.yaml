# Six nodes of two sizes, of which a large one freezes. The second phase gives the access point time to notice.
# In requests.csv, the first and the third phase show which node serves each key.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: spoca-failure}
spec:
  nodes: 6
  replication: 1
  node: {weights: [1, 1, 1, 2, 2, 2]}
  accessPoints: {selection: primary}
  dataset: {objects: 50000, size: 64}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: spoca-failure}
spec:
  keys: {distribution: uniform}
  phases: [{duration: 50s, rate: 2000}, {duration: 5s, rate: 2000}, {duration: 50s, rate: 2000}]
  faults: [{kind: pause, nodes: [5], at: 51s}]
  keepRequests: true
  sweep:
    - {field: cluster.accessPoints.placement, values: [spoca, ring]}
