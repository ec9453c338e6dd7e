# One server on a SQLite volume. docs/docker.md explains it, and how to run replicas.
name: sccp

services:
  sccp:
    build: .
    environment:
      SCCP_ADMIN_KEYS: "${SCCP_ADMIN_KEYS:?put SCCP_ADMIN_KEYS=<a long random key> in the file .env}"
      SCCP_CLIENT_KEYS: "${SCCP_CLIENT_KEYS:-}"
      SCCP_DEMO: "${SCCP_DEMO:-}"
      SCCP_WORKERS: "${SCCP_WORKERS:-}"
    ports:
      - "${PUBLISH:-127.0.0.1:8000}:8000"
    volumes:
      - data:/data
      - /tmp # large uploads wait here; a tmpfs would keep them in memory
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    init: true
    restart: unless-stopped
    stop_grace_period: 35s # longer than SCCP_DRAIN_SECONDS

volumes:
  data:
