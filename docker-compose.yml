# docker compose up -d                       the service and its Redis
# docker compose --profile bluesky up -d     and the connector, which needs these in .env:
#
#   REDQUEEN_TOKEN=a-long-random-string
#   BLUESKY_HANDLE=you.bsky.social

x-redqueen: &redqueen
  build: .
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  redqueen:
    <<: *redqueen
    environment:
      REDQUEEN_REDIS_URL: redis://redis:6379/0
      # Left empty, the service makes a token and prints it: docker compose logs redqueen
      REDQUEEN_TOKEN: ${REDQUEEN_TOKEN:-}
    ports:
      - "127.0.0.1:${REDQUEEN_PORT:-8000}:8000"
    volumes:
      - service-data:/data
    depends_on:
      redis:
        condition: service_healthy

  redis:
    image: redis:7.4-alpine
    restart: unless-stopped
    # What the service acknowledges is on disk, and nothing is ever evicted.
    command: redis-server --appendonly yes --appendfsync always --maxmemory-policy noeviction
    volumes:
      - redis-data:/data
    healthcheck:
      # While Redis loads its data, it answers with an error and redis-cli still exits with 0.
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 60

  bluesky:
    <<: *redqueen
    profiles: [bluesky]
    command: ["bluesky", "watch", "${BLUESKY_HANDLE:-}", "--server", "http://redqueen:8000"]
    environment:
      REDQUEEN_TOKEN: ${REDQUEEN_TOKEN:-}
      REDQUEEN_DATA_DIR: /data
    volumes:
      - bluesky-data:/data
    healthcheck:
      disable: true # The image's check is the service's.
    depends_on:
      redqueen:
        condition: service_healthy

volumes:
  service-data:
  redis-data:
  bluesky-data:
