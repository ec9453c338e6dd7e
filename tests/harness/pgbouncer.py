"""A real PgBouncer on loopback, in transaction mode."""

import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.harness.postgres import PASSWORD, free_port
from tests.harness.server import eventually


class PgBouncer:
    """Use as a context manager. `settings` go in its configuration; `tls` gives it `certificate`."""

    def __init__(self, postgres, tls=False, **settings):
        self._program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
        if not self._program or (tls and not shutil.which("openssl")):
            pytest.skip("needs pgbouncer, and openssl for TLS")
        self._postgres = postgres
        self._tls = tls
        self._settings = settings
        self._folder = Path(tempfile.mkdtemp(prefix="sccp-pgbouncer-"))
        self.certificate = self._folder / "certificate.pem"
        self.port = free_port()

    def url(self, direct_url):
        """The same database, through the pooler."""
        return direct_url.replace(f":{self._postgres.port}/", f":{self.port}/")

    def _configure(self):
        users = self._folder / "users"
        users.write_text(f'"postgres" "{PASSWORD}"\n')
        settings = {
            "listen_addr": "127.0.0.1",
            "listen_port": self.port,
            "unix_socket_dir": "",
            "auth_type": "plain",
            "auth_file": users,
            "pool_mode": "transaction",
            "server_round_robin": 1,  # so that a client seldom meets the same session twice
            **self._settings,
        }
        if self._tls:
            key = self._folder / "key.pem"
            make_certificate(self.certificate, key)
            settings["client_tls_sslmode"] = "require"
            settings["client_tls_cert_file"] = self.certificate
            settings["client_tls_key_file"] = key
        lines = ["[databases]", f"* = host=127.0.0.1 port={self._postgres.port}", "[pgbouncer]"]
        lines += [f"{name} = {value}" for name, value in settings.items()]
        (self._folder / "pgbouncer.ini").write_text("\n".join(lines) + "\n")

    def _listens(self):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self._configure()
        user = "nobody" if os.geteuid() == 0 else None  # it will not run as root
        if user:
            for path in (self._folder, *self._folder.iterdir()):
                shutil.chown(path, user)
        with (self._folder / "log").open("w") as log:
            command = [self._program, "pgbouncer.ini"]
            self._process = subprocess.Popen(command, user=user, cwd=self._folder, stdout=log, stderr=log)
        eventually(self._listens)
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        shutil.rmtree(self._folder)


def make_certificate(certificate, key):
    """A self-signed certificate for the name `localhost`."""
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
