# The paper's demonstration: one store takes nothing but writes, at one mean rate under each of three processes.
# Inserts leave no garbage in this store, so these are overwrites, and large enough to keep compaction busy.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: arrivals-compaction}
spec:
  nodes: 1
  node:
    volume: {size: 1Gi}
    device: {distribution: gamma, mean: 8ms, shape: 3}
  dataset: {objects: 1000, size: 256Ki}
  accessPoints: {timeout: 60s}
  sla: {window: 1m}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: arrivals-compaction}
spec:
  warmup: 1m
  timeout: 60s
  keys: {distribution: uniform}
  mix: {write: 1}
  phases: [{duration: 10m, rate: 40}]
  repeats: 10
  sweep:
    - field: experiment.arrivals
      values:
        - {process: poisson}
        - {process: selfSimilar, bias: 0.65}
        - {process: envelope, cycle: 2m, gaps: pareto, shape: 1.5}
    - {field: cluster.node.compaction.favourIdle, values: [false, true]}
