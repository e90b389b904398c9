groups:
  - name: sojourn
    rules:
      - alert: SojournOperatorDown
        expr: absent(sojourn_operator_leader == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No Sojourn operator leads. Clusters serve, but do not scale, and experiments wait.
      - alert: SojournClusterNotReady
        expr: sojourn_cluster_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: A pod of {{ $labels.namespace }}/{{ $labels.storage_cluster }} does not answer; see `sojourn status`.
      - alert: SojournSlaMissed
        expr: sojourn_cluster_observed_ratio < sojourn_cluster_objective_ratio and sojourn_cluster_request_rate > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Only {{ $value | humanizePercentage }} of requests to {{ $labels.namespace }}/{{ $labels.storage_cluster }} are within the SLA's latency.
      - alert: SojournSlaOutOfReach
        expr: sojourn_cluster_sla_in_reach == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: No allowed size of {{ $labels.namespace }}/{{ $labels.storage_cluster }} reaches its aim; see its condition ScalingLimited.
      - alert: SojournModelFarOff
        expr: abs(sojourn_cluster_predicted_ratio - sojourn_cluster_observed_ratio) > 0.05 and sojourn_cluster_request_rate > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The model is over 5 points off for {{ $labels.namespace }}/{{ $labels.storage_cluster }}, so its size may be wrong.
