apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "sojourn.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "sojourn.labels" . | nindent 6 }}
      app.kubernetes.io/component: operator
  template:
    metadata:
      labels:
        {{- include "sojourn.labels" . | nindent 8 }}
        app.kubernetes.io/component: operator
        {{- with .Values.podLabels }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      {{- with .Values.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "sojourn.name" . }}
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, runAsUser: 65532, runAsGroup: 65532}
      {{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      containers:
        - name: operator
          image: {{ include "sojourn.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - --admin-listen=0.0.0.0:9090
            - --image={{ include "sojourn.image" . }}
            - --image-pull-policy={{ .Values.image.pullPolicy }}
            {{- with .Values.watchNamespace }}
            - --watch-namespace={{ . }}
            {{- end }}
            {{- if .Values.seccomp.enabled }}
            - --seccomp-profile=sojourn/io-uring.json
            {{- end }}
            {{- if eq .Values.logFormat "json" }}
            - '--pod-env={"name": "SOJOURN_LOG_FORMAT", "value": "json"}'
            {{- end }}
            {{- range .Values.clusterEnv }}
            {{- /* The kubelet would expand $(NAME) here, where it is meant for the clusters' pods. */}}
            - {{ printf "--pod-env=%s" (toJson .) | replace "$" "$$" | quote }}
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: SOJOURN_LOG
              value: {{ .Values.logLevel }}
            - name: SOJOURN_LOG_FORMAT
              value: {{ .Values.logFormat }}
          ports:
            - {name: admin, containerPort: 9090}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 10
            failureThreshold: 6
          terminationMessagePolicy: FallbackToLogsOnError
          resources: {{ toJson .Values.resources }}
          {{- include "sojourn.containerSecurity" . | nindent 10 }}
