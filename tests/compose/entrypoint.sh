#!/usr/bin/env bash
# Starts Debian's Firebird from the variables of the firebirdsql/firebird image:
# FIREBIRD_ROOT_PASSWORD or its _FILE, FIREBIRD_DATABASE, its _DEFAULT_CHARSET, and FIREBIRD_CONF_*.
set -euo pipefail
[[ $1 == firebird ]] || exec "$@"

# Written anew at each start. All that is not here is at Firebird's default, WireCrypt included.
{
  echo 'SecurityDatabase = /opt/firebird/security4.fdb'
  for variable in "${!FIREBIRD_CONF_@}"; do
    echo "${variable#FIREBIRD_CONF_} = ${!variable}"
  done
} >/etc/firebird/4.0/firebird.conf

password=${FIREBIRD_ROOT_PASSWORD:-}
if [[ ${FIREBIRD_ROOT_PASSWORD_FILE:-} ]]; then
  [[ -z $password ]] || { echo "FIREBIRD_ROOT_PASSWORD and its _FILE exclude each other" >&2; exit 1; }
  password=$(<"$FIREBIRD_ROOT_PASSWORD_FILE")
fi
if [[ $password ]]; then
  isql -b -q -user SYSDBA security.db \
    <<<"create or alter user SYSDBA password '${password//\'/\'\'}' using plugin Srp; commit;"
fi

cd /var/lib/firebird/data
if [[ ${FIREBIRD_DATABASE:-} && ! -e $FIREBIRD_DATABASE ]]; then
  isql -b -q -user SYSDBA <<<"create database '$(realpath -m "$FIREBIRD_DATABASE")'
    default character set ${FIREBIRD_DATABASE_DEFAULT_CHARSET:-NONE};"
fi
cd /
exec /usr/lib/firebird/4.0/bin/firebird
