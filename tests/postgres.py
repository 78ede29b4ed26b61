"""A real PostgreSQL server on loopback, in a temporary folder."""

import contextlib
import glob
import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg

INSTALL = "PostgreSQL is not installed: `apt install postgresql`, or `conda install -c conda-forge postgresql`"
PASSWORD = "s3cret-Passw0rd"


def programs():
    """The folder of the server's programs, which Debian keeps off the PATH."""
    found = [shutil.which("initdb"), *sorted(glob.glob("/usr/lib/postgresql/*/bin/initdb"))[::-1]]
    return next((Path(path).resolve().parent for path in found if path), None)


class Postgres:
    """`admin` is its superuser. Each role has the password PASSWORD."""

    def __init__(self, folder, settings):
        self._folder, self._numbers = folder, itertools.count(1)
        # It refuses to run as root.
        self._user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        (folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(folder, self._user)
        options = "-U admin --pwfile password -A password -E UTF8 --locale C --no-sync"
        self._run("initdb", "-D", "data", *options.split())
        own = {"port": self.port, "listen_addresses": "127.0.0.1", "unix_socket_directories": ""}
        with (folder / "data/postgresql.conf").open("a") as file:
            file.writelines(f"{key} = '{value}'\n" for key, value in (own | settings).items())
        self.start()

    def _run(self, program, *arguments):
        command = [programs() / program, *arguments]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True, capture_output=True)

    def start(self):
        self._run("pg_ctl", "start", "-D", "data", "-l", "log", "-t", "300")
        self.pid = int((self._folder / "data/postmaster.pid").read_text().split()[0])

    def stop(self):
        """As in a crash: nothing is flushed, and the next start has to recover."""
        self._run("pg_ctl", "stop", "-D", "data", "-m", "immediate")

    def url(self, database, role="admin"):
        return f"postgresql://{role}:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self, options=""):
        name = f"plant{next(self._numbers)}"
        query(self.url("postgres"), f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def as_new_role(self, url):
        """Gives its name, and the URL with which it reaches that database."""
        name = f"role{next(self._numbers)}"
        query(url, f"CREATE ROLE {name} LOGIN PASSWORD '{PASSWORD}'")
        return name, self.url(url.rpartition("/")[2], name)


def query(url, text, *values):
    with psycopg.connect(url, autocommit=True, client_encoding="UTF8") as server:
        cursor = server.execute(text, values or None)
        return cursor.fetchall() if cursor.description else cursor.rowcount


@contextlib.contextmanager
def running(**settings):
    with tempfile.TemporaryDirectory(prefix="ask-station-postgres-") as folder:
        server = Postgres(Path(folder), settings)
        try:
            yield server
        finally:
            with contextlib.suppress(subprocess.CalledProcessError):
                server.stop()
