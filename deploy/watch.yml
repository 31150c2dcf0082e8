# docker compose -f docker-compose.yml -f deploy/watch.yml up --build
#
# Adds the live page, at the address that the orchestrator prints. WATCH_PORT changes its port: see docs/watch.md.

services:
  orchestrator:
    environment:
      FLAGS: --watch 0.0.0.0:${WATCH_PORT:-8765} --repair ${FLAGS:-}
    ports: ["127.0.0.1:${WATCH_PORT:-8765}:${WATCH_PORT:-8765}"]
    # An internal network publishes no port, so the orchestrator alone joins a second one.
    networks: [default, page]

networks:
  page:
    driver_opts:
      com.docker.network.bridge.enable_ip_masquerade: "false" # it needs no way out
