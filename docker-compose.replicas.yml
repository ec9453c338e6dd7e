# Replicas on PostgreSQL behind one port:
#   deploy/make_secrets.sh && docker compose -f docker-compose.replicas.yml up
name: sccp-replicas

services:
  proxy:
    image: haproxy:lts
    ports:
      - "${PUBLISH:-127.0.0.1:8000}:8000"
    volumes:
      - ./deploy/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro
    depends_on:
      sccp:
        condition: service_healthy
    cap_drop: [ALL]
    restart: unless-stopped
    stop_grace_period: 35s

  sccp:
    build: .
    deploy:
      replicas: 2
    environment:
      SCCP_DATABASE_FILE: /run/secrets/database_url
      SCCP_ADMIN_KEYS_FILE: /run/secrets/admin_keys
      SCCP_CLIENT_KEYS_FILE: /run/secrets/client_keys
      SCCP_STOP_DELAY_SECONDS: "5" # for the proxy to notice
      SCCP_DEMO: "${SCCP_DEMO:-}"
      SCCP_WORKERS: "${SCCP_WORKERS:-}"
    secrets: [database_url, admin_keys, client_keys]
    volumes:
      - /tmp # large uploads wait here; a tmpfs would keep them in memory
    depends_on:
      postgres:
        condition: service_healthy
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    init: true
    restart: unless-stopped
    stop_grace_period: 35s # longer than that delay and SCCP_DRAIN_SECONDS together

  postgres:
    image: postgres:16
    environment:
      POSTGRES_USER: sccp
      POSTGRES_DB: sccp
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres_password
    secrets: [postgres_password]
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets up a new volume answers on its socket too.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sccp]
      interval: 2s
      retries: 30
    restart: unless-stopped

secrets:
  admin_keys:
    file: ./secrets/admin_keys
  client_keys:
    file: ./secrets/client_keys
  database_url:
    file: ./secrets/database_url
  postgres_password:
    file: ./secrets/postgres_password

volumes:
  postgres:
