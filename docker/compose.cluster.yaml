# Two nodes on three NATS servers:
#   ONDA_TOKEN=... NATS_PASSWORD=... docker compose -f docker/compose.cluster.yaml up --build
name: onda-cluster

x-nats: &nats
  image: nats:2.15-alpine
  command: ["--config", "/etc/nats/onda.conf"]
  restart: unless-stopped

# NATS reads each variable as a piece of its configuration, hence the inner quotes.
x-nats-environment: &nats-environment
  NATS_LISTEN: '"0.0.0.0:4222"'
  NATS_CLUSTER_LISTEN: '"0.0.0.0:6222"'
  NATS_ROUTES: '["nats://nats-1:6222", "nats://nats-2:6222", "nats://nats-3:6222"]'
  NATS_DATA: '"/data"'
  NATS_PASSWORD: '"${NATS_PASSWORD:?set NATS_PASSWORD to a secret of your choice}"'

x-onda: &onda
  build: ..
  environment:
    ONDA_STORE: nats://nats-1:4222,nats://nats-2:4222,nats://nats-3:4222
    ONDA_NATS_USER: onda
    ONDA_NATS_PASSWORD: ${NATS_PASSWORD}
    ONDA_TOKEN: ${ONDA_TOKEN:?set ONDA_TOKEN to a secret of your choice}
    ONDA_READ_TOKEN: ${ONDA_READ_TOKEN:-}
  depends_on: [nats-1, nats-2, nats-3]
  restart: unless-stopped
  stop_grace_period: 20s

services:
  nats-1:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-1 }
    volumes: ["./nats.conf:/etc/nats/onda.conf:ro", "nats-1:/data"]
  nats-2:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-2 }
    volumes: ["./nats.conf:/etc/nats/onda.conf:ro", "nats-2:/data"]
  nats-3:
    <<: *nats
    environment: { <<: *nats-environment, NATS_NAME: nats-3 }
    volumes: ["./nats.conf:/etc/nats/onda.conf:ro", "nats-3:/data"]
  onda-1:
    <<: *onda
    ports: ["127.0.0.1:8001:8000"]
  onda-2:
    <<: *onda
    ports: ["127.0.0.1:8002:8000"]

volumes:
  nats-1:
  nats-2:
  nats-3:
