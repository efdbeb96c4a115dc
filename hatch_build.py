"""Compiles the kernels when bootpca is installed. If that fails, the install goes on without."""

import platform
import runpy
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = "bootpca_cli/kernels"


class CompileKernels(BuildHookInterface):
    """Puts the compiled libraries in the wheel, or beside the sources for an editable install."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Compile them, and tag the wheel for its platform."""
        builder = runpy.run_path(str(Path(self.root, KERNELS, "build.py")))
        if version == "editable":
            builder["build"]()
            return
        self._scratch = TemporaryDirectory()
        libraries = builder["build"](Path(self._scratch.name))
        for library in libraries:
            build_data["force_include"][str(library)] = f"{KERNELS}/built/{library.name}"
        if libraries:
            # They are loaded by ctypes and use nothing of Python's, so they serve every version.
            build_data["tag"] = f"py3-none-{_platform_tag(builder['OLDEST_MACOS'])}"
            build_data["pure_python"] = False


def _platform_tag(oldest_macos: str) -> str:
    name = sysconfig.get_platform()
    if sys.platform == "darwin":  # Python itself may be for both kinds of processor
        name = f"macosx-{oldest_macos}-{platform.machine()}"
    return name.replace("-", "_").replace(".", "_")
