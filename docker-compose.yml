# Make the secrets first; docs/operators/containers.md has the steps.
name: oxiward

x-oxiward: &oxiward
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 15s

x-settings: &settings
  OXIWARD_DATABASE_URL: postgresql://oxiward:${POSTGRES_PASSWORD:?make .env with oxiward secrets}@postgres:5432/oxiward
  OXIWARD_PUBLIC_URL: ${OXIWARD_PUBLIC_URL:-http://localhost:8000}
  OXIWARD_WEBHOOK_ALLOW: ${OXIWARD_WEBHOOK_ALLOW:-}
  # Optional, so that a ward which upgrades without one keeps alerting. Health then says what to do.
  OXIWARD_SECRET_KEY: ${OXIWARD_SECRET_KEY:-}
  OXIWARD_BACKUP_DIR: ${OXIWARD_BACKUP_DIR:-}
  OXIWARD_BACKUP_EVERY_HOURS: ${OXIWARD_BACKUP_EVERY_HOURS:-}
  OXIWARD_BACKUP_KEEP: ${OXIWARD_BACKUP_KEEP:-}
  OXIWARD_BACKUP_PASSPHRASE: ${OXIWARD_BACKUP_PASSPHRASE:-}
  OXIWARD_LOG_FORMAT: json

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: oxiward
      POSTGRES_DB: oxiward
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?make .env with oxiward secrets}
    # From version 18 on, the image keeps its data elsewhere: change this path with the tag.
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, oxiward]
      interval: 5s
      retries: 12

  # Oxiward's own image, for the version of NATS that it is tested with, and to restart it after a full disk.
  nats:
    <<: *oxiward
    command: [oxiward, broker, --config, /etc/nats/single.conf]
    environment:
      NATS_STORE: /data
      OXIWARD_LOG_FORMAT: json
      NATS_ISSUER: ${NATS_ISSUER:?make .env with oxiward secrets}
      OXIWARD_BROKER_PASSWORD: ${OXIWARD_BROKER_PASSWORD:?make .env with oxiward secrets}
    ports: ["${LISTEN_ON:-127.0.0.1}:1883:1883"]
    volumes: ["nats:/data", "./deploy/nats:/etc/nats:ro"]
    ulimits:
      nofile: 65536
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8222/healthz')"]
      interval: 5s
      retries: 12

  migrate:
    <<: *oxiward
    command: [oxiward, migrate]
    restart: "no"
    environment: *settings
    depends_on:
      postgres: {condition: service_healthy}

  ingest:
    <<: *oxiward
    command: [oxiward, ingest]
    environment:
      <<: *settings
      OXIWARD_BROKER_URL: mqtt://nats:1883,nats://nats:4222
      OXIWARD_BROKER_PASSWORD: ${OXIWARD_BROKER_PASSWORD:?make .env with oxiward secrets}
      OXIWARD_BROKER_SEED: ${OXIWARD_BROKER_SEED:?make .env with oxiward secrets}
      OXIWARD_HEARTBEAT_URL: ${OXIWARD_HEARTBEAT_URL:-}
    # Empty: it is there to measure the disk that the volumes are on, and warn before it fills.
    # For scheduled backups, add a folder that user 10001 can write, and name it in OXIWARD_BACKUP_DIR.
    volumes: ["gauge:/data:ro"]
    depends_on:
      migrate: {condition: service_completed_successfully}
      nats: {condition: service_healthy}
    healthcheck:
      test: [CMD, oxiward, doctor, --ready]
      interval: 30s
      start_period: 30s

  api:
    <<: *oxiward
    command: [oxiward, api, --port, "8000"]
    environment:
      <<: *settings
      OXIWARD_MQTT_PUBLIC_HOST: ${OXIWARD_MQTT_PUBLIC_HOST:-}
      OXIWARD_MQTT_PUBLIC_PORT: ${OXIWARD_MQTT_PUBLIC_PORT:-1883}
      OXIWARD_MQTT_PUBLIC_TLS: ${OXIWARD_MQTT_PUBLIC_TLS:-}
      OXIWARD_TRUSTED_PROXIES: ${OXIWARD_TRUSTED_PROXIES:-}
      OXIWARD_OIDC_ISSUER: ${OXIWARD_OIDC_ISSUER:-}
      OXIWARD_OIDC_CLIENT_ID: ${OXIWARD_OIDC_CLIENT_ID:-}
      OXIWARD_OIDC_CLIENT_SECRET: ${OXIWARD_OIDC_CLIENT_SECRET:-}
      OXIWARD_OIDC_NAME: ${OXIWARD_OIDC_NAME:-}
      OXIWARD_OIDC_SCOPES: ${OXIWARD_OIDC_SCOPES:-}
      OXIWARD_OIDC_GROUPS_CLAIM: ${OXIWARD_OIDC_GROUPS_CLAIM:-}
      OXIWARD_OIDC_CA: ${OXIWARD_OIDC_CA:-}
      OXIWARD_METRICS_TOKEN: ${OXIWARD_METRICS_TOKEN:-}
      TMPDIR: /uploads  # an import can be 2 GiB, and /tmp is in memory
    ports: ["${LISTEN_ON:-127.0.0.1}:8000:8000"]
    volumes: ["gauge:/data:ro", "uploads:/uploads"]
    depends_on:
      migrate: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/healthz')"]
      interval: 5s
      retries: 12

volumes:
  postgres:
  nats:
  gauge:
  uploads:
