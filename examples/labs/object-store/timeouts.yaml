# Section 6.4 of the paper: four of the disks of s1.yaml, under a rate that rises until connections time out.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: object-store-timeouts}
spec:
  nodes: 4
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
  sla: {window: 60s}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: object-store-timeouts}
spec:
  warmup: 15s
  keys: {distribution: zipf, exponent: 0.99}
  phases:
    - {duration: 60s, rate: 400}
    - {duration: 60s, rate: 410}
    - {duration: 60s, rate: 420}
    - {duration: 60s, rate: 430}
    - {duration: 60s, rate: 440}
    - {duration: 60s, rate: 450}
    - {duration: 60s, rate: 460}
    - {duration: 60s, rate: 470}
    - {duration: 60s, rate: 480}
    - {duration: 60s, rate: 490}
    - {duration: 60s, rate: 500}
    - {duration: 60s, rate: 510}
    - {duration: 60s, rate: 520}
    - {duration: 60s, rate: 530}
    - {duration: 60s, rate: 540}
    - {duration: 60s, rate: 550}
    - {duration: 60s, rate: 560}
    - {duration: 60s, rate: 570}
    - {duration: 60s, rate: 580}
    - {duration: 60s, rate: 590}
    - {duration: 60s, rate: 600}
    - {duration: 60s, rate: 610}
    - {duration: 60s, rate: 620}
    - {duration: 60s, rate: 630}
    - {duration: 60s, rate: 640}
    - {duration: 60s, rate: 650}
    - {duration: 60s, rate: 660}
    - {duration: 2m, rate: 400}   # a calm end, which the calibration is of
  repeats: 3
  sweep:
    - {field: cluster.node.eventLoop.processes, values: [1, 4, 16]}
