{{- if .Values.monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "sojourn.monitoringMetadata" . | nindent 2 }}
spec:
  {{- with .Values.watchNamespace }}
  namespaceSelector: {matchNames: {{ list . $.Release.Namespace | uniq | toJson }}}
  {{- else }}
  namespaceSelector: {any: true}
  {{- end }}
  selector:
    matchLabels: {app.kubernetes.io/name: sojourn}
  podMetricsEndpoints:
    - port: admin
      # The operator's metrics name their cluster's namespace, not its own.
      honorLabels: true
      relabelings:
        - {action: replace, sourceLabels: [__meta_kubernetes_pod_label_sojourn_dev_cluster], targetLabel: storage_cluster}
{{- end }}
{{- if .Values.monitoring.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "sojourn.monitoringMetadata" . | nindent 2 }}
spec:
  {{- .Files.Get "files/rules.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "sojourn.monitoringMetadata" . | nindent 2 }}
    grafana_dashboard: "1"
data:
  sojourn.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
