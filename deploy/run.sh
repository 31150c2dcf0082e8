#!/bin/sh
# Runs one experiment under Compose, removes its containers, and exits with the run's own code.
# It reads the variables that docker-compose.yml does. Arguments go to `up`, such as --no-build.
#
# `up --exit-code-from orchestrator` will not do: it ends the run as soon as any sensor container exits.
set -u
root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd) && cd "$root" || exit 3

# Compose 1.29 takes any other relative path for the name of a volume.
case ${SCENARIO:-.} in .* | /* | '~'*) ;; *) export SCENARIO="./$SCENARIO" ;; esac
case ${PLUGIN:-.} in .* | /* | '~'*) ;; *) export PLUGIN="./$PLUGIN" ;; esac

if docker compose version >/dev/null 2>&1; then
    compose() { docker compose "$@"; }
else
    compose() { docker-compose "$@"; }
fi

fail() {
    echo "error: $1" >&2
    exit 3
}

for container in $(compose ps -q orchestrator); do
    [ "$(docker inspect --format '{{.State.Running}}' "$container")" = false ] ||
        fail "a run is under way in this project. Let it end, or set COMPOSE_PROJECT_NAME"
done

trap 'compose down >&2' EXIT
trap 'exit 130' HUP INT TERM

# New containers, so that neither the output nor the exit code can be an earlier run's.
case " $* " in *" --no-build "*) ;; *) set -- --build "$@" ;; esac
compose down >&2 && compose up --detach "$@" >&2 || fail "the containers did not start"
orchestrator=$(compose ps --all -q orchestrator)

# In the background, because a shell takes no signal while it waits for a foreground command.
docker logs --follow "$orchestrator" &
wait
code=$(docker wait "$orchestrator") || fail "the orchestrator's container was removed before it had a result"
exit "$code"
