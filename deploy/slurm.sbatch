#!/bin/bash
# sbatch [--nodes N] [--ntasks N] deploy/slurm.sbatch SCENARIO [FLAGS]
#
# Runs one experiment, shares its sensors among the job's tasks, and exits with the run's code. FLAGS are those of
# `polyconsensus orchestrator`. Every node needs the command on its PATH, and must see the working directory.
# Set ORCHESTRATOR_HOST if the first node's name does not lead to it, or leads to loopback there.
#
#SBATCH --job-name=polyconsensus
#SBATCH --nodes=2
#SBATCH --no-requeue
set -u

# The sensors need these flags too.
for_sensors=()
previous=
for word in "$@"; do
    case $previous in --plugin | --exec | --wait | --job) for_sensors+=("$previous" "$word") ;; esac
    case $word in --plugin=* | --exec=* | --wait=* | --job=*) for_sensors+=("$word") ;; esac
    previous=$word
done

private=$(mktemp -d "$PWD/.polyconsensus-XXXXXX") || exit 3
trap 'rm -rf "$private"' EXIT
polyconsensus keygen "$private/key" >/dev/null || exit 3

polyconsensus orchestrator --bind 'tcp://*:0' --key "$private/key" --ready-file "$private/ready" "$@" &
orchestrator=$!
# A job that is cancelled gets SIGTERM in every process. We stay until the orchestrator has written its summary.
trap '' TERM

while [ ! -s "$private/ready" ] && kill -0 "$orchestrator" 2>/dev/null; do sleep 0.2; done
if [ -s "$private/ready" ] && read -r port sensors <"$private/ready"; then
    share='count=$((($0 + SLURM_NTASKS - 1 - SLURM_PROCID) / SLURM_NTASKS))
           [ "$count" = 0 ] || exec polyconsensus node --count "$count" "$@"'
    # A sensor that dies is a fault for the run to handle, so it must not end the other tasks.
    srun --kill-on-bad-exit=0 --wait=0 --distribution=cyclic sh -c "$share" "$sensors" \
        --orchestrator "tcp://${ORCHESTRATOR_HOST:-$(hostname)}:$port" --key "$private/key" \
        ${for_sensors[@]+"${for_sensors[@]}"} &
fi
wait "$orchestrator"
code=$?

# The sensors get a moment to leave. Slurm ends any that are frozen.
for _ in {1..25}; do kill -0 $! 2>/dev/null && sleep 0.2; done
exit "$code"
