# docker compose up --build
#
# SENSORS, SCENARIO, FLAGS, PLUGIN, EXEC and WAIT change the experiment: see docs/deployment.md.
# deploy/watch.yml adds the live page.
# Compose 1.29 needs ./ before a relative path, as in SCENARIO=./my.toml.
# `up` does not pass on the run's exit code. In a script, use deploy/run.sh.

x-container: &container
  environment:
    SENSORS: ${SENSORS:-}
    CONTAINERS: ${SENSORS:-12}
    SCENARIO: ${SCENARIO:-}
    FLAGS: ${FLAGS:-}
    PLUGIN: ${PLUGIN:-}
    EXEC: ${EXEC:-}
    POLYCONSENSUS_EXEC_TIMEOUT: ${POLYCONSENSUS_EXEC_TIMEOUT:-}
    WAIT: ${WAIT:-120}
  init: true
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-plugin: &plugin
  type: bind
  source: ${PLUGIN:-/dev/null}
  target: /mnt/plugin.py
  read_only: true

# For the files that the plug-in imports. Compose has no dirname, but in this short form FILE/.. is reduced to the folder.
x-plugin-folder: &plugin-folder ${PLUGIN:-./deploy/run.sh}/..:/mnt/plugin:ro

services:
  sensor:
    <<: *container
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
        # The small image, unless a plug-in or a program is given.
        USERS_CODE: ${PLUGIN:-}${EXEC:-}
    entrypoint: [polyconsensus, compose-sensors]
    deploy:
      replicas: ${SENSORS:-12}
    volumes:
      - shared:/shared
      - *plugin
      - *plugin-folder

  orchestrator:
    <<: *container
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
    entrypoint: [polyconsensus, compose-orchestrator]
    # Root only to become the owner of this folder. KILL lets init pass signals on to that user.
    user: "0:0"
    cap_add: [SETUID, SETGID, KILL]
    # So that it is stopped first. Otherwise it would take `stop` for a fault, and carry on with the sensors left.
    depends_on: [sensor]
    volumes:
      - shared:/shared
      - *plugin
      - *plugin-folder
      - type: bind
        source: .
        target: /mnt/clone
      - ${SCENARIO:-./docker-compose.yml}/..:/mnt/scenario:ro

volumes:
  shared:

networks:
  default:
    internal: true
