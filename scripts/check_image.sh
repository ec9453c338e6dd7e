#!/usr/bin/env bash
# Build the Dockerfile and run the image without a Docker engine. Needs root, buildah, debootstrap, curl and jq.
#
#   MIRROR         a Debian mirror for the stand-in base (default: the one that apt uses here)
#   ROOTFS         a folder to keep the stand-in base in between runs
#   PIP_INDEX_URL  a package index (default: the one that pip uses here)
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
rootfs=${ROOTFS:-$work/rootfs}
job="" pid=""
export BUILDAH_ISOLATION=chroot

buildah() { command buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs "$@"; }
fail() { echo "FAILED: $*" >&2 && exit 1; }
setting() { buildah inspect --type image sccp | jq -r ".Docker.config.$1"; }

clean_up() {
    [ -z "$job" ] || { kill "${pid:-$job}" && wait "$job"; } || true
    rm -rf --one-file-system "$work"
}
trap clean_up EXIT

make_base() {
    # shellcheck disable=SC2016
    local mirror=${MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)} base
    [ -x "$rootfs/usr/bin/python3" ] ||
        debootstrap --variant=minbase --include=python3,python3-venv bookworm "$rootfs" ${mirror:+"$mirror"} >/dev/null
    rm -rf "$rootfs"/var/cache/apt/* "$rootfs"/var/lib/apt/lists/*
    # The build trusts what this machine trusts, which matters behind a proxy that signs for itself.
    install -D -m 644 "${PIP_CERT:-/etc/ssl/certs/ca-certificates.crt}" "$rootfs/etc/pip-ca.crt"
    printf '[global]\ncert = /etc/pip-ca.crt\n' >"$rootfs/etc/pip.conf"
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$rootfs" /
    buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
    buildah commit --quiet --rm --format docker "$base" stand-in >/dev/null
}

build() {
    local index=${PIP_INDEX_URL:-$(python3 -m pip config get global.index-url 2>/dev/null || true)}
    buildah build --format docker --pull-never --tag sccp --build-arg BASE=stand-in \
        ${index:+--build-arg "PIP_INDEX_URL=$index"} . >"$work/build.log" 2>&1 ||
        fail "the build: $(tail -n 20 "$work/build.log")"
}

# A new container on the same volume. It shares this machine's network, so it is kept to loopback.
start() {
    container=$(buildah from --pull-never sccp)
    buildah config --volume /data- "$container" # or buildah would mount a volume of its own over this one
    : >"$work/output"
    buildah run --volume "$work/data:/data" --env SCCP_HOST=127.0.0.1 --env SCCP_PORT=0 \
        --env "SCCP_ADMIN_KEYS=$key" "$container" -- sh -c 'echo "pid $$"; exec "$@"' sh "${command[@]}" \
        </dev/null >"$work/output" 2>&1 &
    job=$!
    for _ in $(seq 600); do
        port=$(sed -n 's/.*listening on .*:\([0-9]*\)$/\1/p' "$work/output")
        pid=$(sed -n 's/^pid //p' "$work/output")
        [ -z "$port" ] || return 0
        sleep 0.2
    done
    fail "the server did not start: $(cat "$work/output")"
}

stop() {
    kill -TERM "$pid"
    wait "$job" || fail "SIGTERM gave exit code $?"
    job=""
}

healthy() { buildah run --env "SCCP_PORT=$port" "$container" -- "${health[@]}" </dev/null; }

call() {
    curl --silent --show-error --fail-with-body --noproxy '*' --max-time 120 -H "Authorization: Bearer $key" \
        "http://127.0.0.1:$port/v1/calibrators/check/$1" "${@:2}"
}

make_base
build
mapfile -t command < <(setting 'Entrypoint[]' && setting 'Cmd[]')
mapfile -t health < <(setting 'Healthcheck.Test[1:][]')
[ "$(setting 'Volumes | keys[]')" = /data ] || fail "the image declares no data volume"
key=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')

container=$(buildah from --pull-never sccp)
files=$(buildah mount "$container")
echo "Size: $(du -sm "$files" | cut -f1) MiB unpacked, $(du -sm "$files/opt/sccp" | cut -f1) MiB of it above" \
    "the base; $(($(tar -C "$files" -c . | gzip | wc -c) >> 20)) MiB gzipped"
cp -a "$files/data" "$work/data" # as Docker fills a new volume

refusal=$(buildah run --env SCCP_PORT=0 "$container" -- timeout 60 "${command[@]}" 2>&1 </dev/null) &&
    fail "it ran with no keys"
grep 'Set SCCP_ADMIN_KEYS' <<<"$refusal" || fail "with no keys it said: $refusal"

start
user=$(awk '/^Uid:/ {print $2}' "/proc/$pid/status")
[ "$user" != 0 ] || fail "the server runs as root"
call calibrate/file -F file=@app/service/demo_pairs.csv -F outcome_min=0 >/dev/null
call observations?wait=true --json '{"predictions": [2], "outcomes": [3], "groups": ["good"]}' >/dev/null
question=(predict --json '{"predictions": [2.5], "groups": ["good"]}')
before=$(call "${question[@]}")
jq --exit-status '.version == 2 and .results[0].interval.upper > 0' <<<"$before" >/dev/null || fail "predict: $before"
call evaluate --json '{"n_splits": 2}' >/dev/null
healthy || fail "the health check of a running server"
stop
! healthy 2>/dev/null || fail "the health check passes with no server"

start
[ "$(call "${question[@]}")" = "$before" ] || fail "a new container on the same volume answers differently"
stop
echo "Passed as user $user: $before"
