#!/usr/bin/env bash
# The operator is killed, stopped and upgraded.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter operator
operators="pods -n $operator_namespace -l app.kubernetes.io/component=operator"
leader() { kubectl -n "$operator_namespace" get lease sojourn-operator -o jsonpath='{.spec.holderIdentity}'; }
# signal SIGNAL CONTAINER: from its host, as the kernel would send it. Deleting the pod would let it say goodbye.
signal() { docker exec -e CONTAINERD_SUPPRESS_DEPRECATION_WARNINGS=true "$kind_cluster-control-plane" ctr -n k8s.io tasks kill --signal "$1" "$2"; }
container_of() { kubectl -n "$operator_namespace" get pod "$1" -o json | jq -r '.status.containerStatuses[0].containerID | split("/")[-1]'; }

small_cluster steady 'nodes: 2' | apply
await settled steady 2

# The new node cannot be scheduled, which holds the cluster in mid-scale.
kubectl cordon "$kind_cluster-worker" "$kind_cluster-worker2" >/dev/null
kubectl scale stc steady --replicas 3 >/dev/null
await holds stc/steady '.status.targetNodes == 3 and cond("Settled").reason == "Unschedulable"'
signal SIGKILL "$(container_of "$(leader)")"
kubectl uncordon "$kind_cluster-worker" "$kind_cluster-worker2" >/dev/null
eventually "killed in mid-scale, its successor finishes" settled steady 3

for ((row = 0; row < 200; row++)); do printf '%d.%02d\t/page/%d\t2000\n' $((row / 50)) $((row % 50 * 2)) $((row % 17)); done |
  cat <(printf 'time\turl\tbytes\n') - >"$work/web.tsv"
kubectl create configmap traces --from-file "$work/web.tsv" >/dev/null
{
  object Experiment first 'generators: 2, warmup: 0, arrivals: {process: constant}, phases: [{duration: 15s, rate: 100}]'
  object Experiment second 'trace: {path: logs/web.tsv, configMap: traces, timeFormat: s}'
} | apply
await holds exp/first 'cond("Complete").reason == "Running"'
signal SIGKILL "$(container_of "$(leader)")"
check "a second experiment waits for its turn" holds exp/second 'says("Complete"; "Queued"; "first")'
check "a started experiment cannot be edited" refuses 'cannot change once' edit exp/first '{"seed": 2}'
await_success first
check "killed in mid-experiment, its successor ran it again" happened first Restarting 'attempt 1'
sojourn results first --out "$work/first" -o json >"$work/first.json" 2>/dev/null
check "the result says so, and has both generators' requests" \
  jq -e '.requests.ok == 1500 and any(.warnings[]; test("attempt 2"))' "$work/first.json"
await_success second
check "it replayed its trace, after the first had ended" holds exp/second \
  ".status | .requests == 200 and .startTime >= \"$(field exp/first .status.completionTime)\""

object Experiment endless 'phases: [{duration: 1h, rate: 10}]' | apply
await holds exp/endless 'cond("Complete").reason == "Running"'
object Experiment next 'warmup: 0, phases: [{duration: 1s, rate: 50}]' | apply
kubectl delete exp endless >/dev/null
await_success next
eventually "deleting a running experiment stopped its load, and passed the turn on" \
  holds 'pods -l sojourn.dev/experiment=endless' '.items == []'

write_objects steady

# From here on, only the stored state says that the cluster has three nodes.
edit stc/steady '{"nodes": 1, "autoscaling": {"maxNodes": 4, "scaleDownAfter": "1h"}}'
await settled steady 3
map=$(field configmap/steady-map '.data["map.json"]')
storage=$(uids sojourn.dev/cluster=steady,app.kubernetes.io/component=storage-node)
upgrade --set replicas=0
await holds "$operators" '.items == []'
old=$(kubectl get pods -l app.kubernetes.io/component=access-point -o jsonpath='{.items[0].metadata.name}')
kubectl delete pod "$old" --grace-period 1 >/dev/null
eventually "with no operator, a new access point serves" serves steady
check "and takes writes" kubectl replace --raw "/api/v1/namespaces/$namespace/services/steady:http/proxy/later" -f "$work/written-1"

kubectl patch crd storageclusters.sojourn.dev --type json --field-manager helm \
  -p '[{"op": "remove", "path": "/spec/versions/0/schema/openAPIV3Schema/properties/status/properties/forecast"}]' >/dev/null
upgrade --set replicas=2 --force-conflicts
check "helm upgrade brings the CRDs up to date" holds crd/storageclusters.sojourn.dev \
  '.spec.versions[0].schema.openAPIV3Schema.properties.status.properties.forecast'
edit stc/steady '{"sla": {"percentile": 90}}'
await settled steady 3
check "and keeps the storage pods and their volumes" \
  test "$(uids sojourn.dev/cluster=steady,app.kubernetes.io/component=storage-node)" = "$storage"
check "and what was written to them" has_written_objects steady
check "the new operator holds the size and the map that the old one chose" \
  test "$(field configmap/steady-map '.data["map.json"]')" = "$map"

first_leader=$(leader)
leading() { namespace=$operator_namespace metrics_of "$1" | awk '$1 == "sojourn_operator_leader" { print $2 + 0 }'; }
standby=$(kubectl get -n "$operator_namespace" pods -l app.kubernetes.io/component=operator -o name | cut -d/ -f2 | grep -vx "$first_leader")
check "of two operators, one leads" test "$(leading "$first_leader") $(leading "$standby")" = "1 0"
kubectl -n "$operator_namespace" patch lease sojourn-operator --type merge -p "{\"spec\": {\"holderIdentity\": \"$standby\"}}" >/dev/null
eventually "it exits on losing the Lease" holds "pod/$first_leader -n $operator_namespace" \
  '.status.containerStatuses[0].lastState.terminated.message | test("has taken the Lease")'
edit stc/steady '{"sla": {"percentile": 95}}'
eventually "and the other carries on" settled steady 3

helm uninstall sojourn -n "$operator_namespace" --wait >/dev/null
check "helm uninstall leaves the cluster serving" serves steady
check "and the results" sojourn results second --out "$work/second"
helm install sojourn "$chart" -n "$operator_namespace" -f "$root/e2e/values.yaml" --wait >/dev/null
leave
