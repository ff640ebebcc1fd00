"""What a run's times and results depend on, besides its inputs."""

import hashlib
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from meshbench.inputs.catalog import package_folder
from meshbench.version import __version__

_PACKAGES = ("pyomo", "casadi", "clarabel", "pypower", "matpower", "pandapower", "numpy", "scipy")


@cache
def versions() -> dict[str, str]:
    """`meshbench_source` tells apart two checkouts that carry the same version number."""
    package = Path(__file__).parents[1]
    source = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        folders = path.relative_to(package).parent.parts
        if "cli" not in folders and "report" not in folders:  # which change no run
            source.update(path.read_text(encoding="utf-8").encode())
    return {
        "meshbench": __version__,
        "meshbench_source": source.hexdigest()[:12],
        "python": ".".join(platform.python_version_tuple()[:2]),
        **{name: version(name) for name in _PACKAGES},
        "ipopt": _ipopt_version(),
    }


def _ipopt_version() -> str:
    with suppress(OSError, TypeError, StopIteration):
        header = next(Path(str(package_folder("casadi"))).rglob("IpoptConfig.h")).read_text()
        return next(re.finditer(r'IPOPT_VERSION\s+"(.*)"', header))[1]
    return f"that of casadi {version('casadi')}"


@cache
def cpu_name() -> str:
    with suppress(OSError, StopIteration):
        return next(re.finditer(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()))[1]
    return platform.processor() or platform.machine()


def repository() -> dict[str, str | bool] | None:
    """The commit of the working folder's git repository, and whether a tracked file differs."""
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "-uno"]
    with suppress(OSError, subprocess.SubprocessError):
        status = subprocess.run(command, capture_output=True, timeout=10, check=True).stdout
        if commit := re.search(rb"^# branch\.oid ([0-9a-f]+)$", status, re.MULTILINE):
            is_modified = any(not line.startswith(b"#") for line in status.splitlines())
            return {"commit": commit[1].decode(), "modified": is_modified}
    return None


def machine_id() -> str:
    """Tells machines apart without putting a host's name into results that get published."""
    return "m" + hashlib.sha256(platform.node().encode()).hexdigest()[:7]
