# A load that rises and falls, on a cluster that sizes itself to its SLA.
#   sojourn run quickstart.yaml                  as local processes
#   sojourn run quickstart.yaml --backend sim    in virtual time
#   kubectl apply -f quickstart.yaml             on Kubernetes
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata:
  name: quickstart
spec:
  nodes: 3
  replication: 3
  node:
    cache: 2Mi
    # Nodes on one machine share its disk, so each is given a device of its own speed.
    device: {distribution: gamma, mean: 8ms, shape: 3}
  accessPoints:
    replicas: 1
    selection: c3
  dataset: {objects: 5000, size: 8Ki}
  sla: {percentile: 95, latency: 50ms, window: 5s}
  autoscaling: {minNodes: 3, maxNodes: 8, scaleDownAfter: 5s}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata:
  name: quickstart
spec:
  cluster: quickstart
  seed: 1
  warmup: 3s
  thresholds: [10ms, 25ms, 50ms]
  keys: {distribution: zipf, exponent: 0.99}
  arrivals: {process: poisson}
  phases:
    - {duration: 5s, rate: 300}
    - {duration: 15s, rate: 500, rampTo: 1000}
    - {duration: 10s, rate: 1000}
    - {duration: 15s, rate: 300}
