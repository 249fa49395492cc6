#!/bin/sh
# Shows that the simulation catches faults. Each rule is broken in a copy of one
# file, which the compiler reads in place of the real one.
set -eu
cd "$(dirname "$0")/../../.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# sabotage RULE FILE SED-SCRIPT
sabotage() {
	sed "$3" "$2" >"$work/broken.go"
	if cmp -s "$2" "$work/broken.go"; then
		echo "$2 no longer has the code that this script breaks" >&2
		exit 1
	fi
	printf '{"Replace": {"%s": "%s"}}' "$PWD/$2" "$work/broken.go" >"$work/overlay.json"
	go test -vet=off -overlay "$work/overlay.json" ./cli/syncer -run '^TestSimulation$' -sim.seeds 1000 >"$work/log" 2>&1 || true
	if ! grep -q 'is lost' "$work/log"; then
		cat "$work/log" >&2
		echo "NOT CAUGHT: $1" >&2
		exit 1
	fi
	echo "caught: $1: $(grep -o '"[^"]*" is lost' "$work/log"), $(grep -o 'seed [0-9]* failed' "$work/log")"
}

sabotage 'no last look before a file is replaced or deleted' cli/syncer/internal/scan/check.go \
	's/if l.Val.Describes(st) {/if true {/'
sabotage 'a restored database is trusted' cli/syncer/internal/remote/delta.go \
	's/delta.Merge = merge/delta.Merge = false \&\& merge/'
sabotage 'a commit ignores etags' shared/drive/commit.go \
	's/i.etag IS NOT s.if_match OR //'
