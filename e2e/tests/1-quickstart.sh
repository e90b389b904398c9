#!/usr/bin/env bash
# The quickstart, unchanged, under the chart's defaults.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter quickstart

# The load outgrows three nodes within seconds, and new ones must join before a request times out. kind's
# provisioner takes longer than that on a busy machine, since it runs a pod for each volume. So these are ready made.
spare_volumes 6

apply <"$root/examples/quickstart.yaml"
eventually "the cluster turns Ready" holds stc/quickstart 'cond("Ready").status == "True"'
check "its nodes read through io_uring" holds stc/quickstart '.status.ioEngine == "io_uring"'
eventually "the Job runs" holds job/quickstart-load-1 '.status.active == 1'
eventually "the StatefulSet grows" holds statefulset/quickstart-node '.status.readyReplicas > 3'
eventually "because of a forecast" happened quickstart ScaledUp 'the forecast within 50ms is'
eventually "the new nodes serve" holds stc/quickstart '.status.nodes > 3'
await_success quickstart
eventually "the Job completes" holds job/quickstart-load-1 '.status.succeeded == 1'
eventually "the StatefulSet shrinks again" holds statefulset/quickstart-node '.status.replicas == 3'
eventually "the claims of the nodes that left are deleted" holds pvc '.items | length == 3'
await settled quickstart 3

kubectl get storagecluster,experiment | tee "$work/columns.txt"
share='(1|0\.[0-9]+)'
check "kubectl shows the cluster's nodes, and predicted beside observed" \
  grep -E "quickstart +True +Settled +3 +3 +[0-9]* +$share +$share +io_uring" "$work/columns.txt"
check "and the experiment's" grep -E "Succeeded +[0-9s/]+ +[0-9]+ +0 +$share +$share" "$work/columns.txt"

ln -s "$SOJOURN_BIN" "$work/kubectl-sojourn"
PATH=$PATH:$work check "kubectl sojourn status explains it" prints 'ScaledDown' kubectl sojourn status quickstart
check "a mistyped name is answered with the right one" refuses 'there are: quickstart' sojourn status quickstar

kubectl delete storagecluster quickstart >/dev/null
sojourn results quickstart --out "$work/results" >"$work/results.txt" 2>&1
check "the results outlive the cluster, as the files of a local run" \
  test -s "$work/results/report.html" -a -s "$work/results/calibration.yaml"
check "they record growth on Kubernetes, read through io_uring" jq -e \
  '.backend == "kubernetes" and .ioEngine == "io_uring" and .complete and any(.scaling[]; .to > .from and .forecast)' \
  "$work/results/result.json"

kubectl delete --ignore-not-found -f "$root/examples/quickstart.yaml" >/dev/null
eventually "deleting the objects removes their pods, claims and everything else" \
  holds 'all,pvc,secrets,configmaps,pdb -l sojourn.dev/cluster' '.items == []'
kubectl delete pv -l spare >/dev/null
