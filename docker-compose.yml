# docker compose up                          the sample map, at http://127.0.0.1:8000
# MAP=./malta.osm.pbf docker compose up      your own
name: nearest-facility

x-image: &image
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-replica: &replica
  <<: *image
  environment:
    NEAREST_WORKERS: ${NEAREST_WORKERS:-1}
    NEAREST_API_KEYS: ${NEAREST_API_KEYS:-}
    NEAREST_CORS_ORIGINS: ${NEAREST_CORS_ORIGINS:-}
    NEAREST_TILE_URL: ${NEAREST_TILE_URL:-}
    NEAREST_TILE_CREDIT: ${NEAREST_TILE_CREDIT:-}
  volumes: ["oracle:/data:ro"]
  depends_on:
    builder:
      condition: service_completed_successfully
  restart: unless-stopped
  stop_grace_period: 30s

services:
  builder:
    <<: *image
    command: build-once ${BUILD_OPTIONS:-}
    init: true
    environment:
      MAP: ${MAP:-}
    volumes:
      - oracle:/data
      # Without MAP something must still be mounted, and build-once does not read it.
      - type: bind
        source: ${MAP:-./docker-compose.yml}
        target: /input/map
        read_only: true

  replica-1: *replica
  replica-2: *replica

  nginx:
    image: docker.io/library/nginx:stable-alpine
    entrypoint: [nginx, -e, stderr, -g, "daemon off;"]
    user: "101:101"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["${LISTEN:-127.0.0.1:8000}:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    # nginx looks the replicas up when it starts, so it restarts when Compose recreates one.
    depends_on:
      replica-1: {condition: service_healthy, restart: true}
      replica-2: {condition: service_healthy, restart: true}
    restart: unless-stopped

volumes:
  oracle:
