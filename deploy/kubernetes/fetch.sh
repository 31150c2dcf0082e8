#!/bin/sh
# deploy/kubernetes/fetch.sh DIRECTORY [FLAGS OF KUBECTL]
#
# Waits for the experiment that was applied, shows its output, copies its run directory, and exits with the run's code.
# It exits 3 if it cannot. The run goes on if this script is stopped, and the script can then be started again.
# WAIT is how many seconds the orchestrator's pod may take to start.
set -u
job=polyconsensus-orchestrator

fail() {
    echo "error: $1" >&2
    exit "${2:-3}"
}

case ${1:--} in -*) fail "name the directory to make, as in: $0 runs/first --namespace lab" 2 ;; esac
out=${1%/}
shift
[ ! -e "$out" ] || fail "$out exists. Name a new directory" 2
mkdir -p "$(dirname "$out")" && scratch=$(mktemp -d "$out.XXXXXX") || fail "cannot make $out. Name another" 2
trap 'rm -rf "$scratch"' EXIT
trap 'exit 130' HUP INT TERM

# By the Job's own id, so that the pod cannot be one that an earlier experiment has left.
uid=$(kubectl "$@" get job $job -o 'jsonpath={.metadata.uid}') ||
    fail "found no experiment. Start one with \`kubectl apply -k\`"
deadline=$(($(date +%s) + ${WAIT:-600}))
until
    pod=$(kubectl "$@" get pods --selector "batch.kubernetes.io/controller-uid=$uid" \
        --field-selector 'status.phase!=Pending' -o name) && [ -n "$pod" ]
do
    [ -z "$(kubectl "$@" get job $job -o 'jsonpath={.status.failed}')" ] ||
        fail "the orchestrator's pod was removed, and its run directory with it"
    [ "$(date +%s)" -lt "$deadline" ] ||
        fail "the orchestrator's pod has not started. \`kubectl get events\` says why. Raise WAIT if it is only slow"
    sleep 1
done

kubectl "$@" logs --follow "$pod" --container orchestrator
# A long run can outlast the connection that carries its log.
until
    state=$(kubectl "$@" get "$pod" \
        -o 'jsonpath={.status.phase}:{.status.containerStatuses[?(@.name=="orchestrator")].state.terminated.exitCode}') ||
        fail "lost sight of the orchestrator's pod. If it is still there, run this again"
    code=${state#*:}
    [ -n "$code" ]
do
    [ "$state" != Failed: ] || fail "the orchestrator's pod failed before it ran. \`kubectl describe $pod\` says why"
    sleep 1
done

# Python packs it, since the base image need not have the tar that `kubectl cp` calls.
pack='import sys, tarfile
with tarfile.open(fileobj=sys.stdout.buffer, mode="w|gz") as archive: archive.add("/work/runs", ".")'
kubectl "$@" exec "$pod" --container keeper -- python -c "$pack" >"$scratch/runs.tar.gz" &&
    tar -xzof "$scratch/runs.tar.gz" -C "$scratch" ||
    fail "cannot copy the run directory. If the pod has ended, it was fetched already or the pod was evicted"
if [ -d "$scratch/run" ]; then
    mv "$scratch/run" "$out" || fail "cannot make $out"
    echo "The run directory is now $out." >&2
elif [ "$code" = 0 ]; then
    fail "the orchestrator wrote nothing to /work/runs/run. Leave its --out as it is"
fi
kubectl "$@" exec "$pod" --container keeper -- sh -c ': >/work/runs/fetched' 2>/dev/null
exit "$code"
