# AMR2_TOKEN=$(openssl rand -hex 24) docker compose -f server/compose.yaml up -d
services:
  amr2-server:
    image: amr2-server
    build:
      context: ..
      dockerfile: server/Dockerfile
      args:
        MODELS: ${MODELS:-resnet50}
    environment:
      AMR2_TOKEN: ${AMR2_TOKEN:?set AMR2_TOKEN to the token that the edges will send}
    ports:
      - "8500:8500"
    restart: unless-stopped
    stop_grace_period: 30s
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
