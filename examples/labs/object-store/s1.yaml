# The paper's scenario S1: one worker for each disk. There are eight disks for its four, to get more requests in the time.
# About a sixth of the index reads miss, an eighth of the metadata's and a third of the data's.
# The rates fall, so that the warm-up, which has the first, fills the caches quickly.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: object-store-s1}
spec:
  nodes: 8
  node:
    execution: eventLoop
    eventLoop:
      processes: 1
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
metadata: {name: object-store-s1}
spec:
  warmup: 15s
  keys: {distribution: zipf, exponent: 0.99}
  phases:
    - {duration: 12s, rate: 840}
    - {duration: 12s, rate: 680}
    - {duration: 12s, rate: 520}
    - {duration: 12s, rate: 360}
    - {duration: 12s, rate: 200}
