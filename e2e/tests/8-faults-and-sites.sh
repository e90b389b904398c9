#!/usr/bin/env bash
# An experiment's faults, and a cluster that is one of two sites.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter sites

{
  small_cluster struck 'node: {cache: 0, device: {mean: 2ms}}, accessPoints: {dns: {domain: cdn.example}}'
  object Experiment faults 'cluster: struck, warmup: 1s, phases: [{duration: 10s, rate: 100}], faults: [
    {kind: kill, at: 1s, nodes: [0]}, {kind: pause, at: 4s, duration: 1s, nodes: [1]}, {kind: slow, factor: 10, nodes: [2]}]'
  small_cluster east 'nodes: 1, site: {name: east, peers: [{name: west}]}'
  object Experiment across 'cluster: east, warmup: 0, phases: [{duration: 4s, rate: 100}]'
} | apply
eventually "a site whose peer is missing says so" holds stc/east 'says("Settled"; "InvalidPeers"; "west")'
check "and its experiment waits" holds exp/across '.status.phase == "Pending"'
small_cluster west 'nodes: 1, site: {name: west, peers: [{name: east}]}' | apply

await_success faults
eventually "the killed node was started again" holds pod/struck-node-0 '.status.containerStatuses[0] | .restartCount == 1 and .ready'
sojourn results faults --out "$work/faults" -o json >"$work/faults.json" 2>/dev/null
check "the slow node's disk was slow" jq -e '.nodes[2].diskService > 0.012' "$work/faults.json"
# From a host, whose tools are certain: a query for the address of object-7.cdn.example, and its answer's head.
query='\0\1\0\0\0\1\0\0\0\0\0\0\10object-7\3cdn\7example\0\0\1\0\1'
eventually "the Service carries the access points' DNS" prints '^ 00 01 84 00 00 01 00 01' \
  docker exec "$kind_cluster-worker" timeout 5 bash -c \
  "exec 3<>/dev/udp/$(field service/struck .spec.clusterIP)/53; printf '$query' >&3; dd count=1 status=none <&3 | od -An -tx1"

await_success across
sojourn results across --out "$work/across" -o json >"$work/across.json" 2>/dev/null
check "reads were forwarded to the other site" jq -e '.requests.forwarded > 0' "$work/across.json"
leave
