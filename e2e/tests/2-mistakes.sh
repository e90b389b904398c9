#!/usr/bin/env bash
# Wrong specs and hand edits, while a cluster elsewhere idles.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"

# A FlowSchema of their own makes the API server count the operator's writes here, even those that change nothing.
enter idle
apply <<END
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata: {name: sojourn-writes}
spec:
  matchingPrecedence: 500
  priorityLevelConfiguration: {name: workload-high}
  rules:
    - subjects: [{kind: ServiceAccount, serviceAccount: {namespace: $operator_namespace, name: sojourn-operator}}]
      resourceRules: [{verbs: [create, update, patch, delete], apiGroups: ["*"], resources: ["*"], namespaces: [idle]}]
END
writes() { kubectl get --raw /metrics | awk '/^apiserver_flowcontrol_dispatched_requests_total.*sojourn-writes/ { print $2 }'; }
small_cluster idle 'nodes: 1, autoscaling: {maxNodes: 3}' | apply

enter mistakes
small_cluster unschedulable 'nodes: 1, kubernetes: {nodes: {nodeSelector: {disk: tape}}}' | apply
small_cluster imageless 'nodes: 1, kubernetes: {image: "localhost:1/none:1", imagePullPolicy: Always}' | apply
await holds 'stc/idle -n idle' 'cond("Settled").status == "True" and .status.rate == 0'

refuse() { object "$3" "$4" "$5" | check "$1 is refused" refuses "$2" apply; }
refuse "an unknown field" 'unknown field "spec.node.cach"' StorageCluster a 'node: {cach: 1Mi}'
refuse "minNodes above maxNodes" 'spec.autoscaling.*lower minNodes' StorageCluster a 'autoscaling: {minNodes: 5, maxNodes: 4}'
refuse "a start outside the range" 'set nodes within' StorageCluster a 'nodes: 9, autoscaling: {maxNodes: 4}'
refuse "an unknown policy" 'spec.accessPoints.selection.*"c3"' StorageCluster a 'accessPoints: {selection: c4}'
refuse "a name that no Service could have" 'metadata.name must be' StorageCluster a.b ''
idle_since=$SECONDS
writes_before=$(writes)

kubectl create service clusterip taken --tcp 81 >/dev/null
{
  object StorageCluster malformed 'node: {cache: lots}'
  object StorageCluster overfull 'dataset: {objects: 1000000, size: 1Mi}'
  small_cluster taken
  small_cluster greedy 'kubernetes: {nodes: {resources: {limits: {cpu: plenty}}}}'
  object Experiment traceless 'cluster: imageless, trace: {path: web.tsv, configMap: traces}'
  object Experiment homeless 'cluster: nowhere, phases: [{duration: 1s, rate: 1}]'
} | apply
eventually "a malformed size is a condition" holds stc/malformed 'says("Accepted"; "InvalidSpec"; "spec.node.cache.*such as")'
eventually "so is a dataset that cannot fit" holds stc/overfull 'says("Ready"; "InvalidSpec"; "spec.dataset.*raise")'
eventually "and a missing trace" holds exp/traceless 'says("Accepted"; "InvalidSpec"; "spec.trace.configMap.*kubectl create")'
eventually "and a missing cluster" holds exp/homeless 'says("Accepted"; "ClusterNotFound"; "spec.cluster")'
eventually "and what the API server refuses of a child" holds stc/greedy 'says("Accepted"; "Refused"; "StatefulSet")'
eventually "and a name that is in use" holds stc/taken 'says("Accepted"; "NameTaken"; "Service taken")'
check "whose owner keeps it" holds service/taken '[.spec.ports[].port] == [81]'
check "none of them starts anything" holds 'statefulsets,deployments,jobs' \
  'all(.items[]; .metadata.name | test("^(unschedulable|imageless)"))'
eventually "an unschedulable pod is a condition" holds stc/unschedulable 'says("Ready"; "Unschedulable"; "node affinity/selector")'
eventually "so is a missing image" holds stc/imageless 'says("Ready"; "ImageUnavailable"; "localhost:1/none:1")'
kubectl delete stc unschedulable greedy >/dev/null

edit stc/imageless '{"kubernetes": null}'
eventually "beside the bad objects, the mended cluster replaces its broken pod and settles" settled imageless 1
await holds 'endpointslices -l kubernetes.io/service-name=imageless' 'any(.items[].endpoints[]?; .conditions.ready)'
check "it serves" serves imageless
check "its volumes cannot be changed" refuses 'cannot change once' edit stc/imageless '{"node": {"volume": {"size": "2Gi"}}}'

token=$(field secret/imageless-token .data.token)
kubectl patch service imageless-node -p '{"spec": {"publishNotReadyAddresses": false}}' >/dev/null
kubectl scale statefulset imageless-node --replicas 2 >/dev/null
kubectl delete service/imageless pdb/imageless-node configmap/imageless-map secret/imageless-token >/dev/null
eventually "an edited child is restored" holds service/imageless-node '.spec.publishNotReadyAddresses'
eventually "so is a scaled one" holds statefulset/imageless-node '.spec.replicas == 1'
eventually "and deleted ones" kubectl get service/imageless pdb/imageless-node configmap/imageless-map
eventually "the Secret with the same token" holds secret/imageless-token ".data.token == \"$token\""

kubectl annotate stc imageless sojourn.dev/paused=true >/dev/null
edit stc/imageless '{"nodes": 2}'
await holds stc/imageless 'cond("Settled").reason == "Paused"'
check "a paused cluster does not follow an edit" holds statefulset/imageless-node '.spec.replicas == 1'
kubectl annotate stc imageless sojourn.dev/paused- >/dev/null
eventually "until it is resumed" settled imageless 2

edit stc/imageless '{"node": {"cache": "lots"}}'
eventually "a cluster that is edited into nonsense stays Ready" \
  holds stc/imageless 'cond("Accepted").status == "False" and cond("Ready").status == "True"'
kubectl delete service imageless >/dev/null
eventually "and is still looked after" kubectl get service imageless
leave

a_minute_has_passed() { ((SECONDS - idle_since >= 60)); }
await a_minute_has_passed
check "the idle cluster caused no write for $((SECONDS - idle_since)) s, after $writes_before to set it up" \
  test "$writes_before" -gt 0 -a "$(writes)" = "$writes_before"
kubectl delete -n idle stc idle >/dev/null
