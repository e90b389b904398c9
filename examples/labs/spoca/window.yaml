# The library of hit-ratios.yaml under the paper's popularity window, in which each repeat moves a key to its next
# node. Time runs 1,000 times as fast, so 150ms stands for the paper's 150 s.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: spoca-window}
spec:
  nodes: 32
  replication: 1
  node: {cache: 5Ki}
  accessPoints: {selection: primary}
  dataset: {objects: 200000, size: 832}
  sla: {window: 1m}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: spoca-window}
spec:
  warmup: 2s
  keys: {distribution: zipf, exponent: 1.3}
  phases: [{duration: 43s, rate: 3470}]
  repeats: 5
  sweep:
    - field: cluster.accessPoints.popularity
      values:
        - null
        - {window: 2ms, threshold: 1, step: move}
        - {window: 15ms, threshold: 1, step: move}
        - {window: 150ms, threshold: 1, step: move}
        - {window: 240ms, threshold: 1, step: move}
        - {window: 300ms, threshold: 1, step: move}
