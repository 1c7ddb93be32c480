# Two replicas behind HAProxy, on 127.0.0.1:50051.
#
#   MODELS=$PWD/models docker compose -f deploy/compose.yaml up --build
#
# Without MODELS they serve the bundled examples.

x-replica: &replica
  build: ..
  command: [serve, /models]
  environment:
    PHASESTREAM_SHUTDOWN_DELAY_SECONDS: "3" # for the balancer to see that it is not ready
  volumes:
    - ${MODELS:-../core/phasestream/bundled}:/models:ro
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  replica1: *replica
  replica2: *replica
  balancer:
    image: haproxy:2.8
    environment:
      BALANCER_LISTEN: 0.0.0.0:50051
      FOLLOW_DNS: "1" # a container may come back with another address
      REPLICA_1: replica1:50051
      REPLICA_2: replica2:50051
    volumes:
      - ./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    ports: ["127.0.0.1:50051:50051"]
    depends_on: [replica1, replica2]
    read_only: true
    restart: unless-stopped
