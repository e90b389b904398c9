{{- define "sojourn.name" -}}
{{ printf "%s-operator" (.Release.Name | trunc 44 | trimSuffix "-") }}
{{- end }}

{{- define "sojourn.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "sojourn.labels" -}}
app.kubernetes.io/name: sojourn
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "sojourn.metadata" -}}
name: {{ include "sojourn.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "sojourn.labels" . | nindent 2 }}
{{- end }}

{{- define "sojourn.monitoringMetadata" -}}
{{ include "sojourn.metadata" . }}
  {{- with .Values.monitoring.labels }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{- define "sojourn.subjects" -}}
subjects:
  - kind: ServiceAccount
    name: {{ include "sojourn.name" . }}
    namespace: {{ .Release.Namespace | quote }}
{{- end }}

{{- define "sojourn.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
  seccompProfile: {type: RuntimeDefault}
{{- end }}
