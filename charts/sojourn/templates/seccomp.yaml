{{- if and .Values.seccomp.enabled .Values.seccomp.install }}
{{- $profile := .Files.Get "files/io-uring.json" }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ include "sojourn.name" . }}-seccomp
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "sojourn.labels" . | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "sojourn.labels" . | nindent 6 }}
      app.kubernetes.io/component: seccomp
  template:
    metadata:
      labels:
        {{- include "sojourn.labels" . | nindent 8 }}
        app.kubernetes.io/component: seccomp
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 1
      tolerations: [{operator: Exists}]
      nodeSelector: {kubernetes.io/os: linux}
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      # Only this container sees the host, and only until the file is written.
      initContainers:
        - name: install
          image: {{ include "sojourn.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [sh, -ec, 'echo "$PROFILE" >/profiles/.new && mv /profiles/.new /profiles/io-uring.json']
          env:
            - name: PROFILE
              value: {{ $profile | fromJson | toJson | quote }}
          volumeMounts: [{name: profiles, mountPath: /profiles}]
          {{- include "sojourn.containerSecurity" . | nindent 10 }}
            runAsUser: 0
      containers:
        - name: rest
          image: {{ include "sojourn.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [sleep, infinity]
          resources: {requests: {cpu: 1m, memory: 4Mi}}
          {{- include "sojourn.containerSecurity" . | nindent 10 }}
      volumes:
        - name: profiles
          hostPath: {path: {{ .Values.seccomp.kubeletDirectory }}/seccomp/sojourn, type: DirectoryOrCreate}
{{- end }}
