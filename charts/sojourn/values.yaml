# The operator's image, and that of every cluster that names none. Build it with the project's Dockerfile.
image:
  repository: sojourn
  # The chart's appVersion if empty.
  tag: ""
  pullPolicy: IfNotPresent
# For the operator's own pods. A cluster names its own, in spec.kubernetes.imagePullSecrets.
imagePullSecrets: []

# The one namespace to serve, with rights in that namespace alone. Empty serves all.
watchNamespace: ""

# Variables for every cluster's pods and generators, as in a container's `env`. Changing them rolls the clusters.
#   - {name: OTEL_EXPORTER_OTLP_ENDPOINT, value: "http://collector.observability:4318"}
clusterEnv: []
# text or json, for the operator and for every cluster.
logFormat: text

# One leads, and the others stand by.
replicas: 1
logLevel: info
resources:
  requests: {cpu: 100m, memory: 64Mi}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""
podLabels: {}
podAnnotations: {}

crds:
  # They are upgraded with the chart, and stay when it is uninstalled. Turn this off in a second release.
  install: true

# A seccomp profile that allows io_uring, for storage nodes in `restricted` namespaces.
seccomp:
  # Storage nodes use the profile. It must be on every host.
  enabled: false
  # A DaemonSet puts it there, through a hostPath, which this release's namespace must allow.
  install: true
  kubeletDirectory: /var/lib/kubelet

monitoring:
  # These two need the Prometheus Operator.
  podMonitor: false
  rules: false
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard: false
  # Added to all three, for your Prometheus and Grafana to select them by.
  labels: {}
