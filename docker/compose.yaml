# One node on SQLite:  ONDA_TOKEN=... docker compose -f docker/compose.yaml up --build
name: onda

services:
  onda:
    build: ..
    environment:
      ONDA_TOKEN: ${ONDA_TOKEN:?set ONDA_TOKEN to a secret of your choice}
      ONDA_READ_TOKEN: ${ONDA_READ_TOKEN:-}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]
    restart: unless-stopped
    stop_grace_period: 20s

volumes:
  data:
