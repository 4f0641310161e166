# The edge alone:  docker compose up -d
# With a server:   echo COMPOSE_PROFILES=server >> .env && docker compose up -d
# Use that variable and not --profile, because it also tells the edge of the server.
# The page's token: docker compose exec edge amr2-container token
name: amr2

x-confined: &confined
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs:
    - /tmp
  cap_drop:
    - ALL
  security_opt:
    - no-new-privileges:true

services:
  edge:
    <<: *confined
    image: amr2-edge
    pull_policy: never
    build:
      context: .
      args:
        MODELS_FROM: ${MODELS_FROM:-}
    user: "10001:10001"
    environment:
      AMR2_SERVER_URL: ${COMPOSE_PROFILES:+http://amr2-server:8500}
      AMR2_TOKEN: ${AMR2_TOKEN:-}
      TZ: ${TZ:-UTC}
    ports:
      - "8501:8501"
    networks:
      - default
      - private
    volumes:
      - data:/data

  # It needs no token, because it publishes no port and shares its only network with the edge alone.
  # For a server that other machines use, see server/compose.yaml.
  amr2-server:
    <<: *confined
    profiles:
      - server
    image: amr2-server
    pull_policy: never
    build:
      context: .
      dockerfile: server/Dockerfile
      args:
        MODELS: ${MODELS:-resnet50}
    command:
      - --allow-anonymous
    networks:
      - private
    stop_grace_period: 30s

networks:
  default: {}
  private:
    internal: true

volumes:
  data: {}
