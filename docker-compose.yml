# docker compose up                            the service on SQLite, at http://127.0.0.1:8000
# docker compose --profile rover up            the same, with a simulated rover
# docker compose --profile cluster up proxy    PostgreSQL, two replicas and a worker, at http://127.0.0.1:8080

x-image: &image
  build: .
  init: true
  cap_drop: [ALL]
  read_only: true
  # An uploaded log is unpacked there.
  tmpfs: [/tmp]

x-running: &running
  restart: unless-stopped
  stop_grace_period: 30s

x-access: &access
  PROGNOSER_API_KEY: ${PROGNOSER_API_KEY:-}
  PROGNOSER_READ_KEY: ${PROGNOSER_READ_KEY:-}
  # Ports are published on loopback only. Set a key before you change that.
  PROGNOSER_ALLOW_NO_KEY: "true"

x-webhooks: &webhooks
  PROGNOSER_WEBHOOK: ${PROGNOSER_WEBHOOK:-}
  PROGNOSER_WEBHOOK_SECRET: ${PROGNOSER_WEBHOOK_SECRET:-}

x-postgres: &postgres
  PROGNOSER_DATABASE: postgresql://prognoser@postgres/prognoser
  PGPASSWORD: ${POSTGRES_PASSWORD:-prognoser}

x-replica: &replica
  <<: [*image, *running]
  profiles: [cluster]
  environment:
    <<: [*access, *webhooks, *postgres]
  depends_on:
    postgres: { condition: service_healthy }

services:
  prognoser:
    <<: [*image, *running]
    environment:
      <<: [*access, *webhooks]
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]

  rover:
    <<: *image
    profiles: [rover]
    command: [prognoser-rover, --url, "http://prognoser:8000"]
    environment:
      PROGNOSER_API_KEY: ${PROGNOSER_API_KEY:-}
    healthcheck: { disable: true }
    depends_on:
      prognoser: { condition: service_healthy }

  postgres:
    <<: *running
    image: postgres:16
    profiles: [cluster]
    environment:
      POSTGRES_USER: prognoser
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-prognoser}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets up a new volume listens only on a socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prognoser]
      interval: 2s
      retries: 30

  replica-1: *replica
  replica-2: *replica

  worker:
    <<: *replica
    command: [prognoser, worker]
    environment:
      <<: [*webhooks, *postgres]
    healthcheck: { disable: true }

  proxy:
    <<: *running
    image: nginx:stable-alpine
    profiles: [cluster]
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro"]
    ulimits:
      nofile: 65536
    depends_on:
      replica-1: { condition: service_healthy }
      replica-2: { condition: service_healthy }
      worker: { condition: service_started }

volumes:
  data:
  postgres:
