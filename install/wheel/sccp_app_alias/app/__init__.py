"""`app` was the name of `sccp` in release 1.0.0. It still is, wherever there is no other `app`.

sccp_app_alias.pth puts the folder above on the path, so that no file of ours lies in site-packages/app.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from sccp import __version__ as __version__


def _import_another_app() -> bool:
    """Import the `app` that Python would find without this one, if there is any.

    This one is found before a package with no __init__.py, and before one that a later .pth file adds.
    """
    ours = Path(__file__).parents[1]
    places = [(index, entry) for index, entry in enumerate(sys.path) if Path(entry) == ours]
    for _, entry in places:
        sys.path.remove(entry)
    try:
        spec = find_spec("app")
        if spec is None:
            return False
        # A folder with no Python in it is no package. An upgrade from 1.0.0 can leave one behind.
        folders = spec.submodule_search_locations or ()
        if spec.origin is None and not any(any(Path(folder).rglob("*.py")) for folder in folders):
            return False
        import_module("app")
        return True
    finally:
        for index, entry in places:
            sys.path.insert(index, entry)


del sys.modules["app"]
if not _import_another_app():
    import_module("sccp.alias").install()
