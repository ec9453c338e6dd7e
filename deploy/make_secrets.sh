#!/bin/sh
# Write random secrets for docker-compose.replicas.yml into secrets/ (or the folder given). Existing ones stay.
set -eu
folder=${1:-$(dirname "$0")/../secrets}

# The containers' users must be able to read the files, so the folder is what keeps others out.
mkdir -p "$folder"
chmod 700 "$folder"
cd "$folder"
umask 022

for name in admin_keys client_keys postgres_password; do
    [ -s "$name" ] || printf '%s\n' "$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >"$name"
done
[ -s database_url ] || echo "postgresql://sccp:$(cat postgres_password)@postgres/sccp" >database_url
echo "The keys are in $PWD/admin_keys and $PWD/client_keys."
