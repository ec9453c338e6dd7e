#!/usr/bin/env bash
# Install the last commit into two empty environments, from a wheel and from a git URL, and run each.
# It downloads the newest dependencies. PYTHON must have the test tools, as .venv has after `make test`.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-$root/.venv/bin/python}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

git clone --quiet "$root" "$work/source"
cd "$work/source"
"$python" -m hatchling build --target wheel --directory "$work/dist"

check() {
    echo "== From $1"
    "$python" -m venv "$work/env"
    "$work/env/bin/pip" install --quiet --disable-pip-version-check --no-compile "$2"
    "$work/env/bin/pip" check
    INSTALLED_ENVIRONMENT=$work/env "$python" -m pytest --quiet tests/e2e/test_install.py
    rm -rf "$work/env"
}

check "a wheel" "$work"/dist/*.whl
check "a git URL" "git+file://$work/source"
