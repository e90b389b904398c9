# Three sites that share a dataset. Readers are near `edge`, which is home to nothing: it sends a key's first
# request to the key's home, and caches the key once it is asked for again.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: edge}
spec:
  nodes: 2
  replication: 1
  dataset: {objects: 2000, size: 4Ki}
  sla: {percentile: 50, latency: 20ms}
  site:
    name: edge
    home: 0
    peers: [{name: east, delay: 15ms}, {name: west, delay: 40ms}]
---
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: east}
spec:
  nodes: 1
  dataset: {objects: 2000, size: 4Ki}
  site:
    name: east
    peers: [{name: edge, home: 0, delay: 15ms}, {name: west, delay: 35ms}]
---
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: west}
spec:
  nodes: 1
  dataset: {objects: 2000, size: 4Ki}
  site:
    name: west
    peers: [{name: edge, home: 0, delay: 40ms}, {name: east, delay: 35ms}]
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: sites}
spec:
  cluster: edge
  warmup: 0
  keepRequests: true
  phases:
    - {duration: 20s, rate: 200}
