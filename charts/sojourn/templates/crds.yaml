{{- /* Not in a crds folder, whose files Helm never upgrades. */}}
{{- if .Values.crds.install }}
{{ .Files.Get "crds.yaml" }}
{{- end }}
