#!/usr/bin/env bash
# Pod Security, seccomp, claim retention, and an operator that is confined to one namespace.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter restricted
kubectl label namespace restricted pod-security.kubernetes.io/enforce=restricted >/dev/null
helm template sojourn "$chart" -n restricted -s templates/deployment.yaml |
  check "the operator's own pod passes the restricted level" kubectl apply --dry-run=server --warnings-as-errors -f -

upgrade --set watchNamespace=restricted
can() { kubectl auth can-i --as "system:serviceaccount:$operator_namespace:sojourn-operator" "$@"; }
check "confined to one namespace, it has rights there" can create statefulsets
check "but none elsewhere" refuses '^no' can get secrets -n default
check "and cannot list Secrets" refuses '^no' can list secrets
check "or write a spec" refuses '^no' can update storageclusters.sojourn.dev
check "or patch one" refuses '^no' can patch storageclusters.sojourn.dev

{
  small_cluster guarded 'nodes: 1, node: {cache: 0}, kubernetes: {claimRetention: {whenDeleted: Retain}}'
  small_cluster unconfined 'nodes: 1, kubernetes: {seccomp: unconfined}'
  object Experiment before 'cluster: guarded, warmup: 0, phases: [{duration: 2s, rate: 50}]'
} | apply
eventually "a pod that the namespace forbids is a condition" holds stc/unconfined 'says("Ready"; "FailedCreate"; "violates PodSecurity")'
kubectl delete stc unconfined >/dev/null
await_success before
check "in a restricted namespace it serves on the fallback engine, and says why" \
  holds stc/guarded '.status.ioEngine == "threads" and says("IoUring"; "FellBack"; "seccomp")'

upgrade --set watchNamespace=restricted,seccomp.enabled=true
eventually "with the seccomp profile it uses io_uring" holds stc/guarded '.status.ioEngine == "io_uring"'
check "under that profile" holds pod/guarded-node-0 '.spec.securityContext.seccompProfile.type == "Localhost"'
{
  small_cluster fresh 'nodes: 2, node: {cache: 0, threads: 2, device: {mean: 1ms}}'
  object Experiment after 'cluster: fresh, warmup: 0, phases: [{duration: 2s, rate: 50}]'
} | apply
kubectl delete stc guarded >/dev/null
await_success after
check "a new cluster fills and serves under it too" holds stc/fresh '.status.ioEngine == "io_uring"'
await holds 'pods -l sojourn.dev/cluster=guarded,app.kubernetes.io/component=storage-node' '.items == []'
check "a retained claim outlives its cluster" holds pvc/data-guarded-node-0 '.metadata.deletionTimestamp | not'
leave
upgrade
