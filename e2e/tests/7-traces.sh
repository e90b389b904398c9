#!/usr/bin/env bash
# Traces that are too large for a ConfigMap: from a volume and from a URL. Only the generators read them.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter traces

rows=$(echo time,key,size; for ((row = 1; row <= 200; row++)); do
  printf '%d.%02d,/page/%d,900\n' $((row / 100)) $((row % 100)) $((row % 30))
done)
apply <<YAML
{apiVersion: v1, kind: PersistentVolumeClaim, metadata: {name: logs},
 spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Mi}}}}
---
apiVersion: v1
kind: Pod
metadata: {name: logs}
spec:
  restartPolicy: Never
  volumes: [{name: logs, persistentVolumeClaim: {claimName: logs}}]
  containers:
    - name: write
      image: sojourn:e2e
      volumeMounts: [{name: logs, mountPath: /logs}]
      env: [{name: ROWS, value: $(jq -Rs . <<<"$rows")}]
      command: [sh, -ec, 'mkdir /logs/web; echo "\$ROWS" >/logs/web/day.csv']
YAML

# kind's hosts are Debian, so they have Perl. This one answers every request with the rows.
host=$kind_cluster-control-plane
docker exec --detach --env ROWS="$rows" "$host" perl -MIO::Socket::INET -e '
  $SIG{PIPE} = "IGNORE";
  my $server = IO::Socket::INET->new(LocalPort => 8000, Listen => 8) or die $!;
  while (my $client = $server->accept) {
    while (<$client>) { last if /^\r$/ }
    print $client "HTTP/1.0 200 OK\r\n\r\n$ENV{ROWS}\n";
  }'
url=http://$(field "node/$host" '.status.addresses[] | select(.type == "InternalIP").address'):8000/day.csv
small_cluster small "nodes: 1" | apply
await holds pod/logs '.status.phase == "Succeeded"'
await curl -fsS --noproxy '*' "$url"

object Experiment volume "trace: {path: web/day.csv, volumeClaim: logs}" | apply
object Experiment url "generators: 2, trace: {path: day.csv, url: '$url'}" | apply
object Experiment wrong "trace: {path: day.csv, url: '$url', columns: {key: uri}}" | apply
for name in volume url; do
  await_success $name
  check "it replays every row" holds exp/$name '.status.requests == 200'
done
sojourn results url --out "$work/url" >/dev/null 2>&1
check "the result has what the generators found in the trace" jq -e '.trace.keys == 30' "$work/url/result.json"
eventually "a fault that only a generator can see shows in the status" \
  holds exp/wrong '.status | .phase == "Failed" and any(.conditions[]; .message | test("no column .uri"))'
leave
