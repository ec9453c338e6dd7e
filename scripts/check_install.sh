#!/usr/bin/env bash
# Install the last commit from a wheel and from a git URL, before and after a user's own package called app,
# and run each. Then upgrade to it from release 1.0.0.
#
#   PYTHON        must have the test tools, as .venv has after `make test`
#   DEPENDENCIES  a site-packages folder to borrow from (default: download the newest versions once)
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-$root/.venv/bin/python}
first_release=5ffa701
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

build() { (cd "$1" && "$python" -m hatchling build --target wheel --directory "$1/dist" 2>/dev/null); }
install() { "$python" -m pip --python "$work/env" install --quiet --no-compile --no-deps "$@"; }
inside() { (cd / && "$work/env/bin/python" "$@"); }

git clone --quiet "$root" "$work/source"
git -C "$work/source" worktree add --quiet --detach "$work/old" "$first_release"
mkdir -p "$work/user/app"
echo 'OWNER = "user"' | tee "$work/user/app/__init__.py" >"$work/user/app/core.py"
printf '[project]\nname = "app"\nversion = "1"\n' >"$work/user/pyproject.toml"
for project in source old user; do build "$work/$project"; done
wheel=$(echo "$work"/source/dist/*.whl)
users_wheel=$(echo "$work"/user/dist/*.whl)

if [ -z "${DEPENDENCIES:-}" ]; then
    "$python" -m venv "$work/newest"
    "$work/newest/bin/pip" install --quiet --no-compile "$wheel"
    "$work/newest/bin/pip" check
    "$work/newest/bin/pip" uninstall --quiet --yes sccp-service
    DEPENDENCIES=$(echo "$work"/newest/lib/*/site-packages)
fi

new_environment() {
    echo "== $1"
    rm -rf "$work/env"
    "$python" -m venv --without-pip "$work/env"
    site=$(echo "$work"/env/lib/*/site-packages)
    echo "$DEPENDENCIES" >"$site/borrowed.pth"
}

run_the_server() {
    (cd "$root" && INSTALLED_ENVIRONMENT=$work/env "$python" -m pytest --quiet tests/e2e/test_install.py -k demo)
}

check_the_users_app() {
    diff --recursive --exclude __pycache__ "$work/user/app" "$site/app"
    inside -c 'import app.core; assert app.core.OWNER == "user"'
}

check_beside() {
    new_environment "$1, then $2"
    install "$1"
    install "$2"
    run_the_server
    check_the_users_app
    "$python" -m pip --python "$work/env" uninstall --quiet --yes sccp-service
    check_the_users_app
}

new_environment "An upgrade from 1.0.0"
install "$work"/old/dist/*.whl
PYTHONDONTWRITEBYTECODE='' inside -O -c 'import app.core' # leaves bytecode that pip does not remove
install --force-reinstall "$wheel"
inside -c 'import app.core, sccp; assert app.core.fit is sccp.fit'
inside -m app --version
"$work/env/bin/sccp" --version

for ours in "$wheel" "git+file://$work/source"; do
    check_beside "$users_wheel" "$ours"
    check_beside "$ours" "$users_wheel"
done
