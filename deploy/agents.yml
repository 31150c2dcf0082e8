# Three agents and no orchestrator: see docs/agent.md.
#
#     docker compose -f deploy/agents.yml up --build
#
# FEED is a shell command that prints the agent's readings, one a line.

x-container: &container
  image: ${IMAGE:-polyconsensus}
  init: true
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["shared:/shared"]

x-agent: &agent
  <<: *container
  # The trap keeps the shell, and so the container, alive until the agent has said goodbye.
  entrypoint:
    - sh
    - -c
    - 'trap : TERM; sh -c "$$FEED" | polyconsensus agent --listen 0.0.0.0:7400 --key /shared/agents.key "$$@"'
    - agent
  restart: unless-stopped
  depends_on:
    key: {condition: service_completed_successfully}

# This makes init pass SIGTERM on to the whole pipeline.
x-signals: &signals
  TINI_KILL_PROCESS_GROUP: "1"

services:
  key:
    <<: *container
    build:
      context: ..
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
    command: [keygen, --keep, /shared/agents.key]

  kitchen:
    <<: *agent
    command: [--id, kitchen, --peer, "hall:7400"]
    environment: {<<: *signals, FEED: echo 23.5}

  hall:
    <<: *agent
    command: [--id, hall, --peer, "cellar:7400"]
    environment: {<<: *signals, FEED: echo 19.5}

  cellar:
    <<: *agent
    command: [--id, cellar, --peer, "kitchen:7400"]
    environment: {<<: *signals, FEED: echo 11}

volumes:
  shared:

networks:
  default:
    internal: true
