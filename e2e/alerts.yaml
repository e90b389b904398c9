# For `promtool test rules`. Of two clusters whose latest window missed the SLA, only the one with load alerts.
rule_files: [../charts/sojourn/files/rules.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'sojourn_operator_leader{pod="a"}', values: 1x10 0x10}
      - {series: 'sojourn_cluster_objective_ratio{namespace="lab", storage_cluster="busy"}', values: 0.95x20}
      - {series: 'sojourn_cluster_observed_ratio{namespace="lab", storage_cluster="busy"}', values: 0.9x20}
      - {series: 'sojourn_cluster_request_rate{namespace="lab", storage_cluster="busy"}', values: 100x20}
      - {series: 'sojourn_cluster_objective_ratio{namespace="lab", storage_cluster="idle"}', values: 0.95x20}
      - {series: 'sojourn_cluster_observed_ratio{namespace="lab", storage_cluster="idle"}', values: 0.9x20}
      - {series: 'sojourn_cluster_request_rate{namespace="lab", storage_cluster="idle"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: SojournOperatorDown}
      - eval_time: 20m
        alertname: SojournOperatorDown
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "No Sojourn operator leads. Clusters serve, but do not scale, and experiments wait."}
      - eval_time: 10m
        alertname: SojournSlaMissed
        exp_alerts:
          - exp_labels: {severity: critical, namespace: lab, storage_cluster: busy}
            exp_annotations: {summary: "Only 90% of requests to lab/busy are within the SLA's latency."}
