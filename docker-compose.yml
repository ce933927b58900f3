# docker compose up                          the sample map, at http://127.0.0.1:8000
# MAP=./malta.osm.pbf docker compose up      your own
# docker compose --profile speeds up         with live speeds from ./feed/speeds.csv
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
    # The builder and the updater replace the file by a rename, so replicas need no copy of it.
    NEAREST_SNAPSHOT: ${NEAREST_SNAPSHOT:-false}
    NEAREST_WORKERS: ${NEAREST_WORKERS:-1}
    NEAREST_REQUEST_S: ${NEAREST_REQUEST_S:-30}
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

  # The one writer of new speeds. It follows its inputs, and the replicas follow the oracle.
  updater:
    <<: *image
    profiles: [speeds]
    command: update /data/map.oracle --watch ${UPDATE_OPTIONS:---at now --speeds /feed/speeds.csv}
    init: true
    healthcheck: {disable: true}
    volumes:
      - oracle:/data
      # The whole folder: a mounted file would not follow a rename.
      - {type: bind, source: "${FEED:-./feed}", target: /feed, read_only: true}
    depends_on:
      builder:
        condition: service_completed_successfully
    restart: unless-stopped

  replica-1: *replica
  replica-2: *replica

  nginx:
    image: docker.io/library/nginx:stable-alpine
    entrypoint: [sh, /nginx-start]
    environment:
      NEAREST_CORS_ORIGINS: ${NEAREST_CORS_ORIGINS:-}
    user: "101:101"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["${LISTEN:-127.0.0.1:8000}:8080"]
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/nginx.conf:ro
      - ./deploy/nginx-start:/nginx-start:ro
    depends_on:
      replica-1: {condition: service_healthy}
      replica-2: {condition: service_healthy}
    restart: unless-stopped

volumes:
  oracle:
