{{- $name := include "sojourn.name" . }}
{{- $kind := ternary "Role" "ClusterRole" (ne .Values.watchNamespace "") -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "sojourn.metadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ $name }}
  {{- with .Values.watchNamespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "sojourn.labels" . | nindent 4 }}
rules:
  - {apiGroups: [sojourn.dev], resources: [storageclusters, experiments], verbs: [list, watch]}
  # For the runs of a sweep. It cannot change an object's spec.
  - {apiGroups: [sojourn.dev], resources: [storageclusters, experiments], verbs: [create]}
  - {apiGroups: [sojourn.dev], resources: [storageclusters], verbs: [delete]}
  - {apiGroups: [sojourn.dev], resources: [storageclusters/status, experiments/status], verbs: [update]}
  - {apiGroups: [apps], resources: [statefulsets, deployments], verbs: [get, list, watch, create, patch]}
  - {apiGroups: [""], resources: [services, configmaps], verbs: [get, list, watch, create, patch]}
  - {apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [get, list, watch, create, patch]}
  - {apiGroups: [networking.k8s.io], resources: [networkpolicies], verbs: [get, list, watch, create, patch, delete]}
  - {apiGroups: [batch], resources: [jobs], verbs: [get, list, watch, create, patch, delete]}
  # It deletes a broken pod that blocks the update that would mend it.
  - {apiGroups: [""], resources: [pods], verbs: [list, watch, delete]}
  - {apiGroups: [""], resources: [secrets], verbs: [get, create]}
  # It lists Events to learn why a pod cannot be created.
  - {apiGroups: [""], resources: [events], verbs: [create, list]}
  # For the Pod Security level.
  - {apiGroups: [""], resources: [namespaces], verbs: [get]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ $name }}
  {{- with .Values.watchNamespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "sojourn.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $name }}}
{{ include "sojourn.subjects" . }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: {{ $name }}-lease
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sojourn.labels" . | nindent 4 }}
rules:
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [sojourn-operator], verbs: [get, update]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: {{ $name }}-lease
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sojourn.labels" . | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-lease}
{{ include "sojourn.subjects" . }}
{{- if .Values.crds.install }}
{{- range $role, $verbs := dict "view" "get, list, watch" "edit" "create, update, patch, delete, deletecollection" }}
---
# Adds to Kubernetes' own {{ $role }} role.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-{{ $role }}
  labels:
    {{- include "sojourn.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - apiGroups: [sojourn.dev]
    resources: [storageclusters, storageclusters/scale, experiments]
    verbs: [{{ $verbs }}]
{{- end }}
{{- end }}
