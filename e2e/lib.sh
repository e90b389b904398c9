# What e2e/run and the tests share. Nothing here sleeps for luck: a test names a state and waits for it.
# shellcheck shell=bash disable=SC2034
set -euo pipefail

root=$(dirname "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")")
chart=$root/charts/sojourn
tools=$root/target/e2e/tools
kind_cluster=sojourn-e2e
operator_namespace=sojourn-system
work=${work:-}
# Only a failing test waits this long, so it can be generous.
patience=180

say() {
  local elapsed=$((EPOCHSECONDS - ${SOJOURN_E2E_START:-$EPOCHSECONDS}))
  printf '%2d:%02d %s\n' $((elapsed / 60)) $((elapsed % 60)) "$*" >&2
}
pass() { say "  ok: $*"; }
fail() { say "error: $*"; exit 1; }
have() { hash "$@" 2>/dev/null; }

# Makes a namespace, and the default for what follows.
enter() {
  kubectl create namespace "$1" >/dev/null
  kubectl config set-context --current --namespace "$1" >/dev/null
  namespace=$1
}
# Frees the cores for the next test, without waiting.
leave() { kubectl delete experiments,storageclusters --all --wait=false >/dev/null; }

apply() { kubectl apply -f - >/dev/null; }
# edit OBJECT SPEC
edit() { kubectl patch "$1" --type merge -p "{\"spec\": $2}" >/dev/null; }
sojourn() { "$SOJOURN_BIN" "$@"; }
upgrade() { helm upgrade sojourn "$chart" -n "$operator_namespace" -f "$root/e2e/values.yaml" --wait "$@" >/dev/null; }

# object KIND NAME FIELDS: a manifest, with the spec's fields in YAML's flow style.
object() { printf -- '---\n{apiVersion: sojourn.dev/v1alpha1, kind: %s, metadata: {name: %s}, spec: {%s}}\n' "$@"; }
# small_cluster NAME [FIELDS]
small_cluster() { object StorageCluster "$1" "dataset: {objects: 300, size: 4Ki}, sla: {window: 2s}, ${2:-}"; }

# check WHAT COMMAND...
check() {
  "${@:2}" >"$work/last.txt" 2>&1 || fail "not so: $1"$'\n'"$(tail -n 40 "$work/last.txt")"
  pass "$1"
}

# await COMMAND...: runs it until it succeeds.
await() {
  local deadline=$((SECONDS + patience))
  until "$@" >"$work/awaited.txt" 2>&1; do
    ((SECONDS < deadline)) || fail "still not so after $patience s: $*"$'\n'"$(tail -n 40 "$work/awaited.txt")"
    sleep 1
  done
}

# eventually WHAT COMMAND...
eventually() { await "${@:2}"; pass "$1"; }

# holds 'KUBECTL GET ARGUMENTS' FILTER: whether a jq filter is true of them. It can use cond(TYPE) and says(…).
holds() {
  local json arguments
  read -ra arguments <<<"$1"
  json=$(kubectl get "${arguments[@]}" -o json) || return
  # shellcheck disable=SC2016
  jq -e 'def cond($type): .metadata.generation as $now
           | .status.conditions[] | select(.type == $type and .observedGeneration == $now);
         def says($type; $reason; $text): cond($type) | .reason == $reason and (.message | test($text));
        '"$2" <<<"$json" && return
  jq -c '(.items[]? // .) | [.metadata.name, .status // .message]' <<<"$json"
  return 1
}

# field OBJECT FILTER
field() { kubectl get "$1" -o json | jq -r "$2"; }
# settled CLUSTER NODES
settled() { holds "stc/$1" "cond(\"Settled\").status == \"True\" and .status.nodes == $2"; }
# happened OBJECT_NAME REASON PATTERN
happened() { holds "events --field-selector involvedObject.name=$1,reason=$2" "any(.items[]; .message | test(\"$3\"))"; }
# prints PATTERN COMMAND...
prints() { local text; text=$("${@:2}") && echo "$text" && grep -Eq -- "$1" <<<"$text"; }
# refuses PATTERN COMMAND...
refuses() { local text; ! text=$("${@:2}" 2>&1) && echo "$text" && grep -Eq -- "$1" <<<"$text"; }
# serves CLUSTER: whether its Service gives an object of a small cluster.
serves() { [ "$(kubectl get --raw "/api/v1/namespaces/$namespace/services/$1:http/proxy/object-7" | wc -c)" = 4096 ]; }
# write_objects CLUSTER: writes 30 objects, of which the last is stored in chunks, and deletes a 31st.
write_objects() {
  local url=/api/v1/namespaces/$namespace/services/$1:http/proxy number
  for number in {1..30}; do
    seq "$number" $((number < 30 ? 1000 : 400000)) >"$work/written-$number"
    await kubectl replace --raw "$url/written-$number" -f "$work/written-$number"
  done
  await kubectl replace --raw "$url/deleted" -f "$work/written-1"
  await kubectl delete --raw "$url/deleted"
}
# has_written_objects CLUSTER
has_written_objects() {
  local url=/api/v1/namespaces/$namespace/services/$1:http/proxy number
  for number in {1..30}; do kubectl get --raw "$url/written-$number" | cmp - "$work/written-$number" || return; done
  refuses NotFound kubectl get --raw "$url/deleted"
}
# spare_volumes COUNT: so many on each worker, labelled spare, so that a new node need not wait for the provisioner.
spare_volumes() {
  local worker number
  for worker in "$kind_cluster-worker" "$kind_cluster-worker2"; do
    seq -f "/var/$namespace/%g" "$1" | xargs docker exec "$worker" mkdir -p
    for number in $(seq "$1"); do
      echo "---
{apiVersion: v1, kind: PersistentVolume, metadata: {name: $namespace-$worker-$number, labels: {spare: 'true'}}, spec: {
  storageClassName: standard, capacity: {storage: 1Gi}, accessModes: [ReadWriteOnce], local: {path: /var/$namespace/$number},
  nodeAffinity: {required: {nodeSelectorTerms: [{matchExpressions: [{key: kubernetes.io/hostname, operator: In, values: [$worker]}]}]}}}}"
    done
  done | apply
}
# metrics_of POD
metrics_of() { kubectl get --raw "/api/v1/namespaces/$namespace/pods/$1:9090/proxy/metrics"; }
# uids SELECTOR: of the pods and claims.
uids() { kubectl get pods,pvc -l "$1" -o jsonpath='{.items[*].metadata.uid}'; }

# await_success EXPERIMENT: and that no request failed.
await_success() {
  await holds "exp/$1" '.status.completionTime'
  check "experiment $1 succeeds, and no request fails" \
    holds "exp/$1" '.status | .phase == "Succeeded" and .requests > 0 and .failedRequests == 0'
}
