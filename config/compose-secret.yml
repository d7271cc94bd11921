# Takes SYSDBA's password from a file, so that `docker inspect` does not show it. In .env:
#
#   COMPOSE_FILE=docker-compose.yml:config/compose-secret.yml
#   FIREBIRD_ROOT_PASSWORD_FILE=./secrets/sysdba

x-client: &client
  environment:
    ISC_PASSWORD: ""
    ISC_PASSWORD_FILE: /run/secrets/sysdba
  secrets: [sysdba]

services:
  firebird:
    environment:
      FIREBIRD_ROOT_PASSWORD: ""
      FIREBIRD_ROOT_PASSWORD_FILE: /run/secrets/sysdba
    secrets: [sysdba]
  fbaudit: *client
  demo: *client

secrets:
  sysdba:
    file: ${FIREBIRD_ROOT_PASSWORD_FILE:?name the file that holds the password of SYSDBA}
