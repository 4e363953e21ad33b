"""Tasks for the engine's tests. Workers import them by name."""

import os
import signal


def write(text, folder):
    (folder / "result").write_text(text)


def die_once(marker, folder):
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    write("survived", folder)


def die(folder):
    os.kill(os.getpid(), signal.SIGKILL)
