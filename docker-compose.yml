# Firebird with fbaudit in front of it. docs/deployment.md explains the variables, which can go in
# a file named .env beside this one.
#
#   docker compose up -d
#   docker compose --profile demo run --rm demo
#   docker compose exec fbaudit fbaudit report /var/log/fbaudit

# An empty password stops the start, and does not become the default: `$ecret` in .env is empty.
x-password: &password ${FIREBIRD_ROOT_PASSWORD-masterkey}
x-firebird-image: &firebird-image ${FIREBIRD_IMAGE:-firebirdsql/firebird:5}

services:
  # It publishes no port: the only way in is through fbaudit.
  firebird:
    image: *firebird-image
    restart: unless-stopped
    environment:
      FIREBIRD_ROOT_PASSWORD: *password
      FIREBIRD_DATABASE: ${FIREBIRD_DATABASE:-main.fdb}
      FIREBIRD_DATABASE_DEFAULT_CHARSET: UTF8
      # Lets clients name a database without its folder, and keeps them inside the volume.
      FIREBIRD_CONF_DatabaseAccess: Restrict /var/lib/firebird/data
    volumes:
      - data:/var/lib/firebird/data
      - users:/var/lib/firebird/users
    # The image keeps its users beside the program, where they would end with the container.
    command:
      - bash
      - -ec
      - |
        cd /opt/firebird
        for file in security?.fdb; do
          kept=/var/lib/firebird/users/$$file
          [[ -e $$kept ]] || cp -p "$$file" "$$kept"
          ln -sf "$$kept" "$$file"
        done
        exec entrypoint.sh firebird
    healthcheck:
      test: ["CMD", "bash", "-c", ": </dev/tcp/127.0.0.1/3050"]
      interval: 5s
      timeout: 5s
      retries: 5
      start_period: 60s

  # Its health check, `fbaudit health`, is in the Dockerfile.
  fbaudit:
    build:
      context: .
      args:
        - RUST_IMAGE
    restart: unless-stopped
    depends_on:
      firebird:
        condition: service_healthy
    environment:
      FBAUDIT_UPSTREAM: firebird:3050
      # Clients dial the event port and address that they are told, so those are the published ones.
      FBAUDIT_EVENTS_PORT: ${PUBLISH_EVENTS_PORT:-3052}
      FBAUDIT_EVENTS_ADVERTISE_ADDRESS: ${PUBLISH_ADDRESS:-127.0.0.1}
      ISC_USER: SYSDBA
      ISC_PASSWORD: *password
    ports:
      - "${PUBLISH_ADDRESS:-127.0.0.1}:${PUBLISH_PORT:-3051}:3051"
      - "${PUBLISH_ADDRESS:-127.0.0.1}:${PUBLISH_EVENTS_PORT:-3052}:${PUBLISH_EVENTS_PORT:-3052}"
      - "${PUBLISH_HTTP:-127.0.0.1:9351}:9351"
    volumes:
      - logs:/var/log/fbaudit
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 20s

  # A small shop that makes the mistakes fbaudit looks for, in databases of its own.
  demo:
    profiles: [demo]
    image: *firebird-image
    depends_on:
      fbaudit:
        condition: service_healthy
    environment:
      ISC_USER: SYSDBA
      ISC_PASSWORD: *password
    volumes:
      - ./tests/demo:/demo:ro
    command: ["bash", "/demo/in-compose"]

volumes:
  data:
  users:
  logs:
