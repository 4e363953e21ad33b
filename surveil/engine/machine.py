"""The cores and memory that this process may really use, and what it is using."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

CGROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # versions 2 and 1


def usable_cores() -> int:
    """joblib's count heeds CPU affinity and container quotas; Slurm may only have told us."""
    import joblib

    allotted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(int(joblib.cpu_count()), int(allotted) if allotted.isdigit() else 1 << 20) or 1


def usable_memory() -> int:
    limits = [int(psutil.virtual_memory().available)]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller in CGROUP_LIMITS:
                limits += _cgroup_limits(controller, Path(group.lstrip("/")))
    return min(limits)


def _cgroup_limits(controller: str, group: Path) -> list[int]:
    root = Path("/sys/fs/cgroup", controller)
    files = [root / level / CGROUP_LIMITS[controller] for level in (group, *group.parents)]
    texts = [file.read_text().strip() for file in files if file.is_file()]
    return [int(text) for text in texts if text.isdigit()]


def memory_in_use() -> int:
    """Resident bytes of this process and its workers."""
    this = psutil.Process()
    total = 0
    for process in (this, *this.children()):
        with suppress(psutil.Error):
            total += process.memory_info().rss
    return total
