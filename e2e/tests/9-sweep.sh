#!/usr/bin/env bash
# Sweeps: over a cluster's field on copies of it, and over an experiment's on the cluster itself.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter sweep
load='warmup: 0, arrivals: {process: constant}, phases: [{duration: 3s, rate: 50}]'

{
  small_cluster base 'nodes: 2, node: {cache: 0, device: {mean: 2ms}}'
  object Experiment policies "$load, generators: 2, repeats: 2, keepRequests: true,
    sweep: [{field: cluster.accessPoints.selection, values: [c3, random]}]"
  object Experiment wrong "$load, sweep: [{field: cluster.nodes, values: [null, 0]}]"
} | apply
eventually "a variant that cannot run is a condition" holds exp/wrong 'says("Accepted"; "InvalidSpec"; "cluster.nodes=0.*out of range")'
await holds exp/policies '.status.attempts == 1'
check "a started sweep cannot be edited" refuses 'cannot change once' \
  edit exp/policies '{"sweep": [{"field": "cluster.accessPoints.selection", "values": ["c3", "primary"]}]}'
eventually "the second run has a copy of the cluster, with the second policy" \
  holds stc/policies-run-2 '.spec.accessPoints.selection == "random"'
check "and the first run's copy has gone" refuses NotFound kubectl get stc/policies-run-1

upgrade --set replicas=0
await holds "pods -n $operator_namespace -l app.kubernetes.io/component=operator" '.items == []'
check "the operator is stopped in mid-sweep" holds exp/policies '.status.phase == "Running"'
edit stc/base '{"sla": {"percentile": 90}}'
# It names no cluster, and the copies must not make that ambiguous.
object Experiment lengths "$load, sweep: [{field: 'experiment.phases[0].duration', values: [2s, 1h]}]" | apply
upgrade
await holds exp/lengths-run-2 '.status.requests > 0'
check "a sweep of an experiment's field runs on the cluster itself" holds exp/lengths-run-2 '.status.cluster == "base"'
kubectl delete pod -l sojourn.dev/experiment=lengths-run-2 >/dev/null
eventually "a run that fails ends its sweep" holds exp/lengths 'says("Failed"; "RunFailed"; "run 2 of 2.*GeneratorFailed")'
sojourn results lengths --out "$work/lengths" -o json >"$work/lengths.json" 2>/dev/null
check "and the runs before it are kept" jq -e '(.complete | not) and [.variants[].runs | length] == [1, 0]' "$work/lengths.json"

await_success policies
check "a new operator finished it, with every generator's requests" holds exp/policies '.status | .progress == "4/4 runs" and .requests == 600'
check "the user's cluster was changed only by the user" holds stc/base '.metadata.generation == 2'
eventually "no copy and none of their claims is left" holds stc,pvc 'all(.items[]; .metadata.name | test("base"))'

sojourn results policies --out "$work/policies" 2>/dev/null | tee "$work/policies.txt"
check "two policies with two generators give one comparison, with intervals" jq -e \
  '.complete and [.variants[] | .settings[0].value, (.runs | length)] == ["c3", 2, "random", 2]
   and .variants[1].paired and .variants[1].differences.p99.margin > 0' "$work/policies/comparison.json"
check "each run had its policy and its seed" jq -es \
  'map(.spec | .cluster.spec.accessPoints.selection, .experiment.spec.seed) == ["c3", 1, "random", 1, "c3", 2, "random", 2]' \
  "$work"/policies/run-*/result.json
check "an edit of the cluster did not reach the copies" jq -es 'all(.spec.cluster.spec.sla.percentile == 95)' "$work"/policies/run-*/result.json
kubectl get stc/base exp/policies -o json | jq '.items[]' | sed 's/^}$/}\n---/' >"$work/sweep.yaml"
sojourn run "$work/sweep.yaml" --backend sim --out "$work/simulated" >/dev/null 2>&1
check "the files are those of a local sweep" diff <(cd "$work/policies" && find . | sort) <(cd "$work/simulated" && find . | sort)
check "and both generators' rows are the simulator's, in order" \
  diff <(cut -d, -f1,2,5,8- "$work/policies/run-1/requests.csv") <(cut -d, -f1,2,5,8- "$work/simulated/run-1/requests.csv")

kubectl delete exp policies >/dev/null
eventually "deleting a sweep removes its runs" holds 'exp -l sojourn.dev/sweep=policies' '.items == []'
leave
