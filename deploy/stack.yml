# polyconsensus keygen && docker secret create polyconsensus-key polyconsensus.key
# IMAGE=registry.example/polyconsensus SENSOR_SUFFIX=-small docker stack deploy -c deploy/stack.yml consensus
#
# SENSORS, FLAGS, NODE_FLAGS, WAIT and SECRET change the experiment: see docs/deployment.md.
version: "3.8"

x-container: &container
  init: true
  cap_drop: [ALL]
  secrets:
    - source: key
      uid: "10001"
      gid: "10001"
      mode: 0400

services:
  orchestrator:
    <<: *container
    # It has no default, which Swarm would look for in a public registry.
    image: ${IMAGE:?set it to the name of your image}
    # Split into words as a shell would, though no shell runs it. A --topology in FLAGS comes later, and so wins.
    command: >-
      orchestrator --bind tcp://*:5555 --key /run/secrets/key --wait ${WAIT:-120}
      --topology rgg:${SENSORS:-12} ${FLAGS:-}
    volumes:
      - runs:/work/runs
    deploy:
      # Sensors must find its real address, not a load balancer's.
      endpoint_mode: dnsrr
      placement:
        constraints: [node.role == manager]
      # A second attempt would be a second experiment.
      restart_policy:
        condition: none

  sensor:
    <<: *container
    image: ${IMAGE:-}${SENSOR_SUFFIX:-}
    command: node --orchestrator tcp://orchestrator:5555 --key /run/secrets/key --wait ${WAIT:-120} ${NODE_FLAGS:-}
    deploy:
      replicas: ${SENSORS:-12}
      endpoint_mode: dnsrr
      # The replacement of a killed sensor rejoins the run.
      restart_policy:
        condition: on-failure
        delay: 1s
        max_attempts: 3

secrets:
  key:
    external: true
    name: ${SECRET:-polyconsensus-key}

volumes:
  runs:

networks:
  default:
    internal: true
