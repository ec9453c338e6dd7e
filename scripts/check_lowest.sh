#!/usr/bin/env bash
# Install the lowest version that pyproject.toml allows of every direct dependency, and get answers from
# servers that run on them. PYTHON must have uv and the test tools, as .venv has after `make test`.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-.venv/bin/python}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$python" -m uv venv --quiet --python "$python" "$work/env"
# A bound with no wheel would be passed over in silence under --only-binary, so that is not asked for.
"$python" -m uv pip install --quiet --python "$work/env" --resolution lowest-direct --requirements pyproject.toml .

# uv takes a later version where another package needs it. The bound is then untested, and should be raised.
"$python" - "$work"/env/lib/*/site-packages <<'PYTHON'
import sys
import tomllib
from importlib.metadata import distributions

from packaging.requirements import Requirement
from packaging.version import Version

with open("pyproject.toml", "rb") as project:
    requirements = map(Requirement, tomllib.load(project)["project"]["dependencies"])
untested = []
for requirement in requirements:
    bounds = [Version(part.version) for part in requirement.specifier if part.operator == ">="]
    for found in distributions(name=requirement.name, path=sys.argv[1:]):
        if bounds != [Version(found.version)]:
            untested.append(f"{requirement}: the lowest that installs is {found.version}. Make that the bound.")
sys.exit("\n".join(untested) or None)
PYTHON

# Between them: the command line, two workers, every route and file format, SQLite and PostgreSQL.
unset PYTHONDONTWRITEBYTECODE
INSTALLED_ENVIRONMENT=$work/env "$python" -m pytest --quiet -p no:cacheprovider \
    tests/e2e/test_install.py::test_the_demo_runs_with_its_dashboard_docs_and_migrations \
    "tests/compatibility/test_calls.py::test_recorded_calls_get_their_answers[1.0.0-http]" \
    tests/compatibility/test_releases.py::test_its_database_gives_the_same_answers
