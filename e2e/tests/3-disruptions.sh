#!/usr/bin/env bash
# What happens to a cluster in service, under a load of which no read may fail.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter disruptions
rate=100
nodes=sojourn.dev/cluster=busy,app.kubernetes.io/component=storage-node

# With two replicas, a second node out of reach at any moment fails reads.
{
  small_cluster busy 'replication: 2, node: {cache: 0, volume: {count: 2}}, accessPoints: {replicas: 2},
    kubernetes: {nodes: {spread: {hosts: required}}}'
  object Experiment load "warmup: 0, arrivals: {process: constant}, phases: [{duration: 10m, rate: $rate}],
    kubernetes: {generators: {nodeSelector: {node-role.kubernetes.io/control-plane: ''}, tolerations: [{operator: Exists}]}}"
} | apply
await holds exp/load '.status.requests > 0'
began=$((EPOCHSECONDS - $(field exp/load '.status.progress | split("s")[0]')))

# Requests are counted in the order in which they were due, each once it has ended.
no_read_failed() {
  local due=$((rate * (EPOCHSECONDS - began)))
  await holds exp/load ".status.requests >= $due or .status.completionTime"
  check "$1, and no read fails" holds exp/load '.status | .phase == "Running" and .attempts == 1 and .failedRequests == 0'
}
write_objects busy
claims=$(kubectl get pvc -o jsonpath='{.items[*].metadata.uid}')

old=$(field pod/busy-node-1 .metadata.uid)
kubectl delete pod busy-node-1 >/dev/null
await holds pod/busy-node-1 ".metadata.uid != \"$old\" and .status.containerStatuses[0].ready"
await settled busy 3
no_read_failed "a storage pod is deleted"
check "it finds its objects on its volume" prints 'holds [1-9][0-9]* objects' kubectl logs busy-node-1

# A volume is tied to its worker, so its node stays down meanwhile. The budget allows that of one node.
worker=$(kubectl get pods -l "$nodes" -o json | jq -r '[.items[].spec.nodeName] | group_by(.) | min_by(length)[0]')
# Without --force, one of the provisioner's helper pods, which have no controller, would stop the drain.
kubectl drain "$worker" --ignore-daemonsets --force --timeout "${patience}s" >/dev/null 2>&1
await holds stc/busy 'cond("Settled").reason == "Unschedulable"'
other=$(kubectl get pods -l "$nodes" --field-selector status.phase=Running -o jsonpath='{.items[0].metadata.name}')
echo "{\"apiVersion\": \"policy/v1\", \"kind\": \"Eviction\", \"metadata\": {\"name\": \"$other\"}}" >"$work/eviction.json"
check "the budget refuses to let a second node go" refuses 'disruption budget' \
  kubectl create --raw "/api/v1/namespaces/$namespace/pods/$other/eviction" -f "$work/eviction.json"
kubectl uncordon "$worker" >/dev/null
await settled busy 3
no_read_failed "a worker is drained"

edit stc/busy '{"kubernetes": {"image": "sojourn:e2e-next"}}'
await holds 'pods -l sojourn.dev/cluster=busy,!sojourn.dev/experiment' 'all(.items[]; .spec.containers[0].image == "sojourn:e2e-next")'
await settled busy 3
no_read_failed "the image is rolled"

kubectl scale stc busy --replicas 5 >/dev/null
await settled busy 5
kubectl scale stc busy --replicas 3 >/dev/null
await settled busy 3
no_read_failed "kubectl scale goes up and down"
check "what was written before is all there, and what was deleted is not" has_written_objects busy
eventually "the first nodes still have their first volumes" holds pvc "[.items[].metadata.uid] | join(\" \") == \"$claims\""

kubectl delete pod -l sojourn.dev/experiment=load >/dev/null
eventually "an experiment that loses a generator fails, and says so" holds exp/load 'says("Failed"; "GeneratorFailed"; "generator")'
sojourn results load --out "$work/partial" -o json >"$work/partial.json" 2>/dev/null
check "what it measured is kept, marked as incomplete" jq -e '(.complete | not) and .requests.ok > 0' "$work/partial.json"

object Experiment orphan 'phases: [{duration: 1h, rate: 10}]' | apply
await holds exp/orphan 'cond("Complete").reason == "Running"'
kubectl delete stc busy >/dev/null
eventually "one that loses its cluster fails too" holds exp/orphan 'says("Failed"; "ClusterDeleted"; "busy")'
eventually "and its load stops" holds 'jobs -l sojourn.dev/experiment=orphan' '.items == []'
leave
