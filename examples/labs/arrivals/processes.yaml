# The six loads of the paper's table II, at its 10,000 requests a second. It gives no length, cycle or modulation.
# The lab reads only their schedules, so the cluster matters only if you run this file.
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: arrivals-processes}
spec:
  nodes: 3
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: arrivals-processes}
spec:
  warmup: 0
  keys: {distribution: uniform}
  phases: [{duration: 16m, rate: 10000}]
  repeats: 5
  sweep:
    - field: experiment.arrivals
      values:
        - {process: poisson}
        - {process: selfSimilar, bias: 0.65, resolution: 1ms}
        - {process: selfSimilar, bias: 0.75, resolution: 1ms}
        - {process: envelope, cycle: 4m, modulation: 0.5, gaps: pareto, shape: 1.1}
        - {process: envelope, cycle: 4m, modulation: 0.5, gaps: pareto, shape: 1.5}
        - {process: envelope, cycle: 4m, modulation: 0.5, gaps: pareto, shape: 1.9}
