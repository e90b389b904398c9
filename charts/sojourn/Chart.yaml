apiVersion: v2
name: sojourn
description: The operator of Sojourn, a storage testbed that predicts its own latency
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
keywords: [storage, latency, autoscaling, operator]
