#!/usr/bin/env bash
# A real Prometheus scrapes every role, and evaluates the chart's rules and the dashboard's queries.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter monitoring

check "the chart passes helm lint with every option on" helm lint --strict "$chart" \
  --set seccomp.enabled=true,monitoring.podMonitor=true,monitoring.rules=true,monitoring.dashboard=true
check "a mistyped value is refused" refuses watchNamspace helm template "$chart" --set watchNamspace=a
check "charts/operator.yaml is what charts/render-plain makes" diff <("$root/charts/render-plain") "$root/charts/operator.yaml"
check "the API server accepts it" kubectl apply --dry-run=server -n "$operator_namespace" -f "$root/charts/operator.yaml"
check "promtool passes the rules, and they fire when they should" promtool test rules "$root/e2e/alerts.yaml"

{
  small_cluster watched 'nodes: 2, node: {cache: 0, device: {mean: 2ms}}, autoscaling: {minNodes: 2, maxNodes: 3}'
  object Experiment load 'warmup: 0, phases: [{duration: 10m, rate: 50}]'
} | apply
await holds exp/load '.status.predicted'

# The pods are reached through the API server's proxy, since their network is inside kind.
kubectl proxy --port 0 >"$work/proxy.log" &
helpers=($!)
trap 'kill "${helpers[@]}"' EXIT
await grep -q 127.0.0.1 "$work/proxy.log"
proxy=$(grep -o '127.0.0.1:[0-9]*' "$work/proxy.log")
# On a busy machine the autoscaler may add a third node, which is left out.
kubectl get pods -A -l app.kubernetes.io/name=sojourn --field-selector metadata.name!=watched-node-2 -o json |
  jq --arg proxy "$proxy" --arg here "$namespace" '[.items[]
  | .metadata | select((.namespace == $here or .labels["app.kubernetes.io/component"] == "operator") and (.deletionTimestamp | not))
  | {targets: [$proxy], labels: {__metrics_path__: "/api/v1/namespaces/\(.namespace)/pods/\(.name):9090/proxy/metrics",
     namespace, instance: .name, storage_cluster: (.labels["sojourn.dev/cluster"] // "")}}]' >"$work/targets.json"
for path in $(jq -r '.[].labels.__metrics_path__' "$work/targets.json"); do
  curl -fsS --noproxy "*" "$proxy$path" | check "promtool passes the metrics of $(cut -d/ -f7 <<<"$path")" promtool check metrics
done

cat >"$work/prometheus.yaml" <<END
global: {scrape_interval: 2s, evaluation_interval: 2s}
rule_files: [$chart/files/rules.yaml]
scrape_configs: [{job_name: sojourn, honor_labels: true, static_configs: $(jq -c . "$work/targets.json")}]
END
prometheus --config.file "$work/prometheus.yaml" --storage.tsdb.path "$work/tsdb" --web.listen-address 127.0.0.1:0 2>"$work/prometheus.log" &
helpers+=($!)
await grep -q 'Listening on' "$work/prometheus.log"
server=$(grep 'Listening on' "$work/prometheus.log" | grep -o '127.0.0.1:[0-9]*')
answers() { curl -fsS --noproxy "*" "$server/api/v1/query" --data-urlencode "query=$1" | jq -e '.data.result[0].value[1] | . and . != "NaN"'; }

eventually "Prometheus scrapes the operator, two nodes, the access point and the generator" answers 'sum(up) == 5'
eventually "it has predicted beside observed" answers 'sojourn_cluster_predicted_ratio - sojourn_cluster_observed_ratio'
# shellcheck disable=SC2016
while read -r query; do
  await answers "$query"
done < <(jq -r '.panels[].targets[].expr' "$chart/files/dashboard.json" |
  sed 's/$namespace/monitoring/; s/$cluster/watched/; s/$__rate_interval/30s/')
pass "every query of the dashboard has an answer"
while read -r metric; do
  await answers "$metric"
done < <(grep -o 'sojourn_[a-z_]*' "$chart/files/rules.yaml" | sort -u)
pass "every metric in the rules exists"
leave
