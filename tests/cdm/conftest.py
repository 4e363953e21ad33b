import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.cdm.forms import PASSWORD, Server


@contextmanager
def _running_postgres(programs):
    # Not under pytest's folder, which the user postgres cannot enter.
    with tempfile.TemporaryDirectory(prefix="surveil-postgres-") as name:
        folder = Path(name)
        (folder / "password").write_text(PASSWORD)
        user = "postgres" if os.geteuid() == 0 else None
        if user:
            shutil.chown(folder, user)
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]

        def run(program, *arguments, check=True):
            command = [programs / program, "-D", folder / "data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=check, stdout=subprocess.DEVNULL)

        def start():
            options = f"-h 127.0.0.1 -p {port} -k {folder} -F"
            run("pg_ctl", "start", "-w", "-l", "log", "-o", options)

        def stop():
            run("pg_ctl", "stop", "-w", "-m", "fast", check=False)

        run("initdb", "-U", "analyst", "-A", "md5", "--pwfile", "password", "-N", "-E", "UTF8")
        start()
        try:
            yield Server(port, start, stop)
        finally:
            stop()


@pytest.fixture(scope="session")
def postgres(require):
    """A real server of our own, on a free port of the loopback address."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    require(found, "PostgreSQL")
    with _running_postgres(found[-1].parent) as server:
        yield server
