#!/usr/bin/env bash
# Generate the clients from openapi.json: generate.sh [OUT_DIR] [python|typescript]
# The status is 69 if the tools for the TypeScript client cannot be had.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
schema=$(dirname "$here")/openapi.json
out=${1:-build/clients}

python_client() {
    mkdir -p "$out"
    openapi-python-client generate --path "$schema" --config "$here/python/config.yml" \
        --output-path "$out/python" --overwrite --fail-on-warning
}

unavailable() {
    echo "The TypeScript client was not made: $1" >&2
    exit 69
}

typescript_client() {
    command -v npm >/dev/null || unavailable "it needs Node.js 20 or later, with npm."
    mkdir -p "$out/typescript"
    cp "$here"/typescript/{package.json,package-lock.json,tsconfig.json,generate.js,example.ts} "$out/typescript"
    cd "$out/typescript"
    npm ci --prefer-offline --ignore-scripts --no-audit --no-fund --no-update-notifier ||
        unavailable "npm could not install its packages."
    node generate.js "$schema"
}

case ${2:-both} in
    python) python_client ;;
    typescript) typescript_client ;;
    both) python_client; typescript_client ;;
    *) echo "usage: $0 [OUT_DIR] [python|typescript]" >&2; exit 2 ;;
esac
