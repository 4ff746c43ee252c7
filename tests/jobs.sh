# shellcheck shell=bash
# Background jobs for tests/run and .ci/run. Each has a log, which is shown when the job is waited for.

logs=$(mktemp -d)

# start NAME COMMAND...
start() {
  local name=$1
  shift
  # A process group of its own, so that stopping the job stops its children too.
  set -m
  (
    SECONDS=0
    "$@"
    echo "($name took ${SECONDS}s)"
  ) >"$logs/$name.log" 2>&1 </dev/null &
  set +m
  echo $! >"$logs/$name.pid"
}

# finish NAME...: waits for each job and shows its log. It fails if any of them did.
finish() {
  local name failed=()
  for name in "$@"; do
    wait "$(<"$logs/$name.pid")" || failed+=("$name")
    rm "$logs/$name.pid"
    echo "== $name"
    cat "$logs/$name.log"
  done
  ((${#failed[@]} == 0)) || fail "failed: ${failed[*]}"
}

stop_jobs() {
  local job
  for job in "$logs"/*.pid; do
    [[ ! -f $job ]] || kill -- "-$(<"$job")" 2>/dev/null || true
  done
  wait
  rm -rf "$logs"
}
trap stop_jobs EXIT
