#!/usr/bin/env bash
# A real OpenTelemetry Collector receives the traces of a cluster that logs JSON, behind its network policies.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter telemetry

mkdir "$work/collector"
cp "$tools/collector/otelcol" "$work/collector"
printf 'FROM %s\nCOPY otelcol /otelcol\n' "$BASE_IMAGE" >"$work/collector/Dockerfile"
docker build --quiet --tag otelcol:e2e "$work/collector" >"$work/docker.log" 2>&1 || fail "$(cat "$work/docker.log")"
kind load docker-image --quiet --name "$kind_cluster" otelcol:e2e
apply <<'END'
apiVersion: v1
kind: Pod
metadata: {name: collector, labels: {app: collector}}
spec:
  containers:
    - name: collector
      image: otelcol:e2e
      command: [/otelcol, --config, "env:CONFIG"]
      readinessProbe: {tcpSocket: {port: 4318}, periodSeconds: 1}
      env:
        - name: CONFIG
          value: |
            receivers: {otlp: {protocols: {http: {endpoint: "0.0.0.0:4318"}}}}
            exporters: {file: {path: /spans.json}}
            service: {pipelines: {traces: {receivers: [otlp], exporters: [file]}}}
---
{apiVersion: v1, kind: Service, metadata: {name: collector}, spec: {selector: {app: collector}, ports: [{port: 4318}]}}
END
# shellcheck disable=SC2016
upgrade --set logFormat=json --set-json 'clusterEnv=[{"name": "COLLECTOR", "value": "collector"},
  {"name": "OTEL_EXPORTER_OTLP_ENDPOINT", "value": "http://$(COLLECTOR):4318"}]'
await holds pod/collector '.status.containerStatuses[0].ready'

load='warmup: 0, arrivals: {process: constant}, phases: [{duration: 6s, rate: 50}]'
{
  small_cluster traced 'nodes: 2, node: {cache: 0, device: {mean: 4ms}}, kubernetes: {networkPolicy: {clients: []},
    env: [{name: OTEL_RESOURCE_ATTRIBUTES, value: team=storage}, {name: OTEL_BSP_SCHEDULE_DELAY, value: "500"}]}'
  object Experiment traced "$load"
} | apply
await_success traced

# The services and names on the way from each disk read up to its trace's root.
# shellcheck disable=SC2016
has_chains() {
  kubectl exec collector -- cat /spans.json >"$work/spans.json"
  jq -es '[.[].resourceSpans[] | (.resource.attributes | map({key, value: .value.stringValue}) | from_entries) as $resource
           | select($resource.team == "storage") | .scopeSpans[].spans[] | .service = $resource["service.name"]]
    | INDEX(.traceId + .spanId) as $spans
    | [.[] | select(.name == "disk read") | [recurse($spans[.traceId + (.parentSpanId // "")] // empty) | "\(.service) \(.name)"]]
    | length >= 300 and unique == [["sojourn-storage-node disk read", "sojourn-storage-node GET", "sojourn-access-point GET",
        "sojourn-access-point GET", "sojourn-loadgen GET", "sojourn-loadgen request"]]' "$work/spans.json"
}
eventually "every request is one connected trace, from the generator to the disk read" has_chains
sojourn results traced --out "$work/traced" >/dev/null 2>&1
sojourn compare "$work/spans.json" --with "$work/traced" -o json >"$work/compared.json"
check "sojourn compare finds the device's service time in them, beside the prediction" jq -e \
  '.reads == 300 and (.stages[] | select(.stage == "service") | .observed > 0.003 and .predicted > 0.003)' "$work/compared.json"

logs_json() { kubectl logs "$@" | jq -es 'any(.[]; .level == "INFO" and .timestamp and .message)'; }
check "a node logs JSON" logs_json traced-node-0
check "so does the operator" logs_json -n "$operator_namespace" deployment/sojourn-operator

kubectl delete pod collector --now >/dev/null
object Experiment unheard "$load" | apply
await_success unheard
eventually "with the collector gone, a node says so" prints 'the collector takes no spans' kubectl logs traced-node-0

# Whether the policies are enforced is up to the network plug-in. That they name the right pods can be checked anywhere.
selected() { kubectl get pods "${@:2}" -o name -l "$(field networkpolicy/traced-internal "$1 | to_entries | map(\"\(.key)=\(.value)\") | join(\",\")")"; }
operator='.spec.ingress[1].from[0]'
check "the policy covers the cluster's pods" test "$(selected .spec.podSelector.matchLabels | grep -cE 'traced-(node|access)')" = 3
check "and admits the operator's" prints sojourn-operator selected "$operator.podSelector.matchLabels" \
  -n "$(field networkpolicy/traced-internal "$operator.namespaceSelector.matchLabels[]")"
check "an empty list of clients admits none" holds networkpolicy/traced-clients '.spec | .policyTypes == ["Ingress"] and (.ingress | length) == 0'
edit stc/traced '{"kubernetes": {"networkPolicy": null}}'
eventually "the policies go when they are turned off" holds networkpolicies '.items == []'
leave
upgrade
