#!/usr/bin/env bash
# The labs' specs on Kubernetes, as docs/labs.md has it.
# shellcheck source=e2e/lib.sh
source "$(dirname "$0")/../lib.sh"
enter labs

check "the API server takes every lab's specs" kubectl apply --dry-run=server --recursive -f "$root/examples/labs"

sojourn lab spoca --only zebra --write "$work/specs" >/dev/null
apply <"$work/specs/zebra.yaml"
await_success sites
sojourn results sites --out "$work/runs/zebra" >/dev/null 2>&1
sojourn lab spoca --only zebra --from "$work/runs" -o json >"$work/zebra.json" 2>/dev/null
check "requests.csv has a row for each request" \
  test "$(wc -l <"$work/runs/zebra/requests.csv")" = "$(field exp/sites '.status.requests + 1')"
check "the study is judged as the lab's own, and first requests went home" jq -e \
  '.studies[0] | .backend == "kubernetes" and .claims[0].verdict == "agrees" and all(.warnings[]; test("own spec") | not)' \
  "$work/zebra.json"
leave
