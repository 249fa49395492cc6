#!/usr/bin/env bash
# Usage: demo.sh PATH-TO-TIDEMARK
#
# A tour of the real commands and routes, in a temporary folder. DEMO_PAUSE sets
# the seconds between steps.
set -euo pipefail
PATH=$(cd "$(dirname "$1")" && pwd):$PATH
pause=${DEMO_PAUSE:-1}

work=$(mktemp -d)
server=
trap '[[ -z $server ]] || { kill "$server"; wait "$server" || true; }; rm -rf "$work"' EXIT
cd "$work"
unset "${!TIDEMARK_@}"
export TIDEMARK_HOME=$work/state

bold='' plain=''
if [[ -t 1 ]]; then bold=$'\e[1m' plain=$'\e[0m'; fi
say() { printf '\n%s# %s%s\n' "$bold" "$1" "$plain"; }
step() {
	printf '$ %s\n' "$1"
	eval "$1" 2>&1
	sleep "$pause"
}
post() { curl -fsS --noproxy '*' -H "Authorization: Bearer $TIDEMARK_TOKEN" "$TIDEMARK_URL$1" -d "$2"; }

TIDEMARK_TOKEN=$(tidemark token create demo --admin)
mkfifo address
tidemark serve --listen 127.0.0.1:0 >address 2>serve.log &
server=$!
read -r banner <address || { cat serve.log >&2 && exit 1; }
export TIDEMARK_TOKEN TIDEMARK_URL=${banner##* }
echo "$banner"

say 'Directory history: go back two steps, then cancel the move'
step "post /v1/history/record '{\"session\":\"demo\",\"paths\":[\"/etc\",\"/usr\",\"/var\"]}'"
step "post /v1/history/back '{\"session\":\"demo\",\"steps\":2}'"
step "post /v1/history/cancel '{\"session\":\"demo\"}'"

say 'Sync two folders through one drive'
step 'mkdir laptop desktop; echo draft >laptop/plan.txt; head -c 5000000 /dev/urandom >laptop/video.bin'
step 'tidemark sync laptop --drive work'
step 'tidemark sync desktop --drive work'

say 'Edit one file in both: the conflict keeps both versions'
step 'echo "from the laptop" >laptop/plan.txt; echo "from the desktop" >desktop/plan.txt'
step 'tidemark sync laptop; tidemark sync desktop'
step 'grep . desktop/plan*'
step 'tidemark resolve desktop/plan.txt --keep local; tidemark sync desktop; tidemark sync laptop'

say 'Delete a file, and get it back'
step 'rm laptop/plan.txt; tidemark sync laptop'
step 'tidemark versions laptop/plan.txt'
step 'tidemark restore laptop/plan.txt; cat laptop/plan.txt'

say 'Plan some tasks, and pick them up again later'
step 'tidemark np s >/dev/null; tidemark np g s -t "Ship the release" >/dev/null'
step 'tidemark np t a -t "Write the notes" -t "Tag the commit" >/dev/null'
step 'tidemark np r'

say 'Delete the video, and let a cleanup reclaim its space without the usual wait'
step 'rm laptop/video.bin; tidemark sync laptop'
step 'du -sk state/objects'
step 'tidemark cleanup --job drives --keep versions=0s --keep dead-packs=0s'
step 'du -sk state/objects'
step 'tidemark cleanup history'
