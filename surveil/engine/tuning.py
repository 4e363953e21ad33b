"""Settings for a process that does nothing but run surveil."""

import atexit
import ctypes
import gc
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    # Importing numba makes so many objects that the collector would take a quarter of the time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # and half a second more at exit
    # glibc hands large blocks back to the system at once, and each page then faults in again.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, 32 << 20)
        mallopt(M_TRIM_THRESHOLD, 128 << 20)
