"""Has cargo build the shared library, and puts it in the wheel."""

import json
import os
import platform
import shutil
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


def build_library(root: str) -> Path:
    """The same build as `make`, so that neither repeats the other's work."""
    cargo = shutil.which(os.environ.get("CARGO", "cargo"))
    if not cargo:
        raise RuntimeError("crfdr is built from source by Rust's cargo, which is not on the PATH: install Rust first")
    command = [cargo, "build", "--release", "--locked", "--message-format=json-render-diagnostics"]
    output = subprocess.run(command, cwd=root, check=True, stdout=subprocess.PIPE).stdout
    files = (Path(name) for line in output.splitlines() for name in json.loads(line).get("filenames", ()))
    return next(file for file in files if file.name in ("libcrfdr.so", "libcrfdr.dylib", "crfdr.dll"))


def platform_tag(system: str, processor: str, oldest_macos: str | None) -> str:
    """From Python's own `system`. On Linux, `auditwheel repair` then makes it a manylinux one."""
    if not system.startswith("macosx"):
        return system.replace("-", "_").replace(".", "_")
    # cargo builds for this processor alone, and for the versions that it chooses, whatever Python was built for.
    wanted = tuple(int(part) for part in f"{oldest_macos or 0}.0".split(".")[:2])
    major, minor = max(wanted, (11, 0) if processor == "arm64" else (10, 12))
    # From macOS 11 on, pip takes only whole versions.
    return f"macosx_10_{minor}_{processor}" if major == 10 else f"macosx_{major + (minor > 0)}_0_{processor}"


class CargoHook(BuildHookInterface):  # type: ignore[misc]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        library = build_library(self.root)
        if version == "editable":
            return
        build_data["force_include"][str(library)] = f"crfdr/{library.name}"
        # ctypes needs no particular Python, so one wheel serves a whole platform.
        system = platform_tag(sysconfig.get_platform(), platform.machine(), os.environ.get("MACOSX_DEPLOYMENT_TARGET"))
        build_data.update(pure_python=False, tag=f"py3-none-{system}")
