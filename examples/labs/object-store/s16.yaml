# The paper's scenario S16: the cluster of s1.yaml with sixteen workers for each disk.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: object-store-s16}
spec:
  nodes: 8
  node:
    execution: eventLoop
    eventLoop:
      processes: 16
      index: {blocks: 128, cached: 80, mean: 16ms, shape: 4}
      metadata: {blocks: 128, cached: 88, mean: 9500us, shape: 3}
    cache: 4Mi
    device: {distribution: gamma, mean: 5500us, shape: 1.1}
  accessPoints: {selection: random}
  dataset: {objects: 5000, size: 16Ki, sizes: {distribution: lognormal, max: 1Mi}}
  sla: {window: 12s}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: object-store-s16}
spec:
  warmup: 15s
  keys: {distribution: zipf, exponent: 0.99}
  phases:
    - {duration: 12s, rate: 1000}
    - {duration: 12s, rate: 800}
    - {duration: 12s, rate: 600}
    - {duration: 12s, rate: 400}
    - {duration: 12s, rate: 200}
