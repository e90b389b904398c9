#!/usr/bin/env bash
# Traces that are too large for a ConfigMap: from a volume and from a URL. Only the generators read them.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter traces

# Writes 200 rows to its volume, and answers every request with them.
apply <<'YAML'
{apiVersion: v1, kind: PersistentVolumeClaim, metadata: {name: logs},
 spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Mi}}}}
---
{apiVersion: v1, kind: Service, metadata: {name: logs}, spec: {selector: {app: logs}, ports: [{port: 8000}]}}
---
apiVersion: v1
kind: Pod
metadata: {name: logs, labels: {app: logs}}
spec:
  terminationGracePeriodSeconds: 0
  volumes: [{name: logs, persistentVolumeClaim: {claimName: logs}}]
  containers:
    - name: logs
      image: sojourn:e2e
      volumeMounts: [{name: logs, mountPath: /logs}]
      readinessProbe: {tcpSocket: {port: 8000}, periodSeconds: 1}
      command:
        - perl
        - -MIO::Socket::INET
        - -e
        - |
          my $rows = join "", "time,key,size\n", map { sprintf "%.2f,/page/%d,900\n", $_ / 100, $_ % 30 } 1 .. 200;
          mkdir "/logs/web"; open my $file, ">", "/logs/web/day.csv" or die $!; print $file $rows; close $file;
          $SIG{PIPE} = "IGNORE";
          my $server = IO::Socket::INET->new(LocalPort => 8000, Listen => 8) or die $!;
          while (my $client = $server->accept) {
            while (<$client>) { last if /^\r$/ }
            print $client "HTTP/1.0 200 OK\r\n\r\n", $rows;
          }
YAML
small_cluster small "nodes: 1" | apply
await holds pod/logs '.status.containerStatuses[0].ready'

object Experiment volume "trace: {path: web/day.csv, volumeClaim: logs}" | apply
object Experiment url "generators: 2, trace: {path: day.csv, url: 'http://logs:8000/day.csv'}" | apply
object Experiment wrong "trace: {path: day.csv, url: 'http://logs:8000/day.csv', columns: {key: uri}}" | apply
for name in volume url; do
  await_success $name
  check "it replays every row" holds exp/$name '.status.requests == 200'
done
sojourn results url --out "$work/url" >/dev/null 2>&1
check "the result has what the generators found in the trace" jq -e '.trace.keys == 30' "$work/url/result.json"
eventually "a fault that only a generator can see shows in the status" \
  holds exp/wrong '.status | .phase == "Failed" and any(.conditions[]; .message | test("no column `uri`"))'
leave
