"""The temporary folder in which a server's workers keep their counters. A cleaner may remove it any time."""

import os
from pathlib import Path

FOLDER_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"


class MetricsFolder:
    """Notices when this process's files are gone. It would otherwise count into files that no scrape sees."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)
        self._own_files: set[str] = set()

    def note_files(self) -> None:
        """Remember the files that this process has now. prometheus_client ends their names in its id."""
        ending = f"_{os.getpid()}.db"
        self._own_files |= {name for name in self._names() if name.endswith(ending)}

    def is_whole(self) -> bool:
        """Are the folder and the remembered files still there?"""
        try:
            return self._is_ours() and self._own_files.issubset(self._names())
        except OSError:
            return False

    def restore(self) -> None:
        """Make the folder again, unless another worker has."""
        self._path.mkdir(mode=0o700, exist_ok=True)
        if not self._is_ours():
            raise PermissionError("Another user has taken the folder's name.")
        self._own_files = set()

    def _names(self) -> list[str]:
        return [file.name for file in self._path.iterdir()]

    def _is_ours(self) -> bool:
        return os.name != "posix" or self._path.lstat().st_uid == os.geteuid()
