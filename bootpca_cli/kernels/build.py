"""Compiles the kernels, once for each instruction set:  python -m bootpca_cli.kernels.build

The installer runs this file by itself, so it imports nothing of bootpca's or of its dependencies.
"""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

SOURCES = Path(__file__).parent / "c"
LIBRARIES = Path(__file__).parent / "built"
# In the order of `instruction_level` in processor.c, with the flags that each needs.
INSTRUCTION_SETS = {
    "portable": "",
    "avx2": "-mavx2 -mfma",
    "avx512": "-mavx2 -mfma -mavx512f -mavx512dq -mavx512bw -mavx512vl -mavx512vnni "
    "-mprefer-vector-width=512",
}
OLDEST_MACOS = "11.0"
_FLAGS = "-std=gnu11 -O3 -shared -fvisibility=hidden -fno-math-errno -ffp-contract=fast"
_PATIENCE = 600  # seconds


@cache
def _digest() -> str:
    digest = hashlib.sha256()
    digest.update(f"{_FLAGS} {INSTRUCTION_SETS}".encode())
    for path in sorted(SOURCES.glob("*.[ch]")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def library_name(instruction_set: str, system: str = sys.platform) -> str:
    """Name a build's file. It holds a digest of the sources, so a stale build is never loaded."""
    ending = {"win32": "dll", "darwin": "dylib"}.get(system, "so")
    return f"{instruction_set}-{_digest()}.{ending}"


def compile_library(compiler: Sequence[str], instruction_set: str, path: Path) -> None:
    """Compile one build, or raise a CalledProcessError that has the compiler's messages."""
    flags = f"{_FLAGS} {INSTRUCTION_SETS[instruction_set]}".split()
    system_flags = [] if path.suffix == ".dll" else ["-fPIC", "-lm"]
    sources = sorted(map(str, SOURCES.glob("*.c")))
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=path.parent) as scratch:
        unfinished = Path(scratch, path.name)
        command = [*compiler, *flags, *sources, *system_flags, "-o", str(unfinished)]
        subprocess.run(command, check=True, capture_output=True, timeout=_PATIENCE)
        unfinished.replace(path)


def _compilers() -> Iterator[list[str]]:
    """Yield the commands to try: that of the variable CC, or else the usual ones, and then Zig."""
    if chosen := os.environ.get("CC", "").strip():
        yield shlex.split(chosen, posix=sys.platform != "win32")
    elif sys.platform == "darwin":
        # Without Apple's tools, `cc` is there all the same, and opens a window that offers them.
        if subprocess.run(["/usr/bin/xcode-select", "-p"], capture_output=True).returncode == 0:
            yield ["cc", "-arch", platform.machine(), f"-mmacosx-version-min={OLDEST_MACOS}"]
    else:
        # On Windows, GCC does not align the stack for wide vectors.
        names = ["clang"] if sys.platform == "win32" else ["cc", "gcc", "clang"]
        yield from ([name] for name in names if shutil.which(name))
    if find_spec("ziglang"):
        yield [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-g0"]


def build(folder: Path = LIBRARIES) -> list[Path]:
    """Compile every build for this kind of processor that is missing, and return all there are."""
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    wanted = list(INSTRUCTION_SETS) if is_x86 else ["portable"]
    built = []
    for instruction_set in wanted:
        path = folder / library_name(instruction_set)
        if path.exists() or _compile_with_any(instruction_set, path):
            built.append(path)
        if not built:  # the portable build is the one that tells which others can run
            break
    return built


def _compile_with_any(instruction_set: str, path: Path) -> bool:
    """Try each compiler in turn, and say whether one succeeded. No failure is raised."""
    try:
        compilers = list(_compilers())
    except (OSError, ValueError) as error:
        print(f"No compiler could be chosen: {error}", file=sys.stderr)
        return False
    for compiler in compilers:
        try:
            compile_library(compiler, instruction_set, path)
        except (OSError, subprocess.SubprocessError) as error:
            reason = (getattr(error, "stderr", None) or b"").decode("ascii", "ignore") or error
            print(f"{compiler[0]} did not build {instruction_set}: {reason}", file=sys.stderr)
        else:
            return True
    return False


def remove_stale(folder: Path = LIBRARIES) -> None:
    """Remove the builds of other sources."""
    for instruction_set in INSTRUCTION_SETS:
        for path in folder.glob(f"{instruction_set}-*"):
            if _digest() not in path.name:
                path.unlink()


def main() -> None:
    """Build the kernels in place, and exit with 1 if there are none."""
    built = build()
    remove_stale()
    if not built:
        sys.exit(
            "No compiler could build the kernels, so bootpca will use NumPy, which is slower. "
            "`pip install ziglang` installs a compiler."
        )
    print(f"Built the kernels: {', '.join(path.name.split('-')[0] for path in built)}.")


if __name__ == "__main__":
    main()
