# Three agents and no orchestrator: see docs/agent.md.
#
#     docker compose -f deploy/agents.yml up --build
#
# POLYCONSENSUS_READ is the command that prints an agent's readings, one a line.

x-container: &container
  image: ${IMAGE:-polyconsensus-small}
  pull_policy: never # in a public registry, an image of this name would be a stranger's
  init: true
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["shared:/shared"]

x-agent: &agent
  <<: *container
  entrypoint: [polyconsensus, agent, --listen, "0.0.0.0:7400", --key, /shared/agents.key]
  restart: unless-stopped
  depends_on:
    key: {condition: service_completed_successfully}

services:
  key:
    <<: *container
    build:
      context: ..
      target: small
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
    command: [keygen, --keep, /shared/agents.key]

  kitchen:
    <<: *agent
    command: [--id, kitchen, --peer, "hall:7400"]
    environment:
      POLYCONSENSUS_READ: python -uc "import signal; print(23.5); signal.pause()"

  hall:
    <<: *agent
    command: [--id, hall, --peer, "cellar:7400"]
    environment:
      POLYCONSENSUS_READ: python -uc "import signal; print(19.5); signal.pause()"

  cellar:
    <<: *agent
    command: [--id, cellar, --peer, "kitchen:7400"]
    environment:
      POLYCONSENSUS_READ: python -uc "import signal; print(11); signal.pause()"

volumes:
  shared:

networks:
  default:
    internal: true
