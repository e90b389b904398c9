apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: kept}
spec: {nodes: 2, replication: 1, dataset: {objects: 2, size: 8}}
