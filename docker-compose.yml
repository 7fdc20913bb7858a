# The service and its Redis: docker compose up -d
# Optional settings go in a file named .env beside this one; see docs/reference/docker.md.

services:
  redqueen:
    build: .
    entrypoint: [serve-with-kept-key]
    restart: unless-stopped
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      REDQUEEN_REDIS_URL: redis://redis:6379/0
      # Left empty, the service makes a token and prints it: docker compose logs redqueen
      REDQUEEN_TOKEN: ${REDQUEEN_TOKEN:-}
      # Left empty, a key is made and kept in the volume service-data.
      REDQUEEN_SECRET_KEY: ${REDQUEEN_SECRET_KEY:-}
      REDQUEEN_PUBLIC_URL: ${REDQUEEN_PUBLIC_URL:-}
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

volumes:
  service-data:
  redis-data:
