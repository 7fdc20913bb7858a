# The service with several workers, on a Redis Cluster of three primaries:
#
#   docker compose -p redqueen-cluster -f docker-compose.cluster.yml up -d

x-node: &node
  image: redis:7.4-alpine
  restart: unless-stopped
  command: >-
    redis-server --cluster-enabled yes --cluster-require-full-coverage no
    --appendonly yes --appendfsync always --maxmemory-policy noeviction
  healthcheck:
    test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
    interval: 2s
    retries: 60

services:
  redqueen:
    build: .
    entrypoint: [serve-with-kept-key]
    restart: unless-stopped
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      REDQUEEN_REDIS_URL: redis://redis-1:6379
      REDQUEEN_WORKERS: ${REDQUEEN_WORKERS:-4}
      REDQUEEN_TOKEN: ${REDQUEEN_TOKEN:-}
      REDQUEEN_SECRET_KEY: ${REDQUEEN_SECRET_KEY:-}
      REDQUEEN_PUBLIC_URL: ${REDQUEEN_PUBLIC_URL:-}
    ports:
      - "127.0.0.1:${REDQUEEN_PORT:-8000}:8000"
    volumes: ["service-data:/data"]
    depends_on:
      create-cluster:
        condition: service_completed_successfully

  # Joins the nodes on the first start, then waits until they agree.
  create-cluster:
    image: redis:7.4-alpine
    command:
      - sh
      - -ec
      - |
        if redis-cli -h redis-1 cluster info | grep -q 'cluster_slots_assigned:0'; then
          redis-cli --cluster create 172.29.84.11:6379 172.29.84.12:6379 172.29.84.13:6379 --cluster-yes
        fi
        for node in redis-1 redis-2 redis-3; do
          until redis-cli -h $$node cluster info | grep -q cluster_state:ok; do sleep 1; done
        done
    depends_on:
      redis-1: { condition: service_healthy }
      redis-2: { condition: service_healthy }
      redis-3: { condition: service_healthy }

  # Nodes remember each other by address, so the addresses are fixed.
  redis-1:
    <<: *node
    volumes: ["redis-1:/data"]
    networks: { default: { ipv4_address: 172.29.84.11 } }
  redis-2:
    <<: *node
    volumes: ["redis-2:/data"]
    networks: { default: { ipv4_address: 172.29.84.12 } }
  redis-3:
    <<: *node
    volumes: ["redis-3:/data"]
    networks: { default: { ipv4_address: 172.29.84.13 } }

networks:
  default:
    ipam:
      config:
        - { subnet: 172.29.84.0/24, ip_range: 172.29.84.128/25 }

volumes:
  service-data:
  redis-1:
  redis-2:
  redis-3:
