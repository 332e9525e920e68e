"""Compile generated C once, and keep the library in the user's cache folder."""

import fcntl
import functools
import hashlib
import logging
import os
import platform
import shlex
import shutil
import stat
import subprocess
import tempfile
from pathlib import Path

# Without fused multiply-adds the library gives the interpreter's numbers, bit for bit.
_FLAGS = ("-O2", "-fPIC", "-shared", "-ffp-contract=off", "-fno-math-errno")
_SEAL_SIZE = hashlib.sha256().digest_size
_reasons_told: list[str] = []


def cache_folder() -> Path:
    """Where libraries are kept. Any of them may be deleted at any time."""
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base) / "iidob_ros"


def vector_flags() -> tuple[str, ...]:
    """For code on vectors of four numbers. Flags are part of a library's name in the cache."""
    try:
        return ("-mavx2",) if "avx2" in Path("/proc/cpuinfo").read_text().split() else ()
    except OSError:
        return ()


def library(source: str, flags: tuple[str, ...] = ()) -> Path | None:
    """The shared library for ``source``; None, after one warning, if there can be none."""
    command = _compiler(os.environ.get("CC", ""), os.environ.get("PATH", ""))
    try:
        path = _entry(source, flags)
        if _intact(path):
            return path
        if command is None:
            warn_interpreted("no C compiler was found (install gcc, or set CC)")
            return None
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not _intact(path):  # another node may have built it while we waited
                _build(source, command + flags, path)
        return path
    except subprocess.CalledProcessError as error:
        warn_interpreted(f"{error.cmd[0]} failed: {error.stderr.strip()[-300:]}")
    except (OSError, RuntimeError) as error:
        warn_interpreted(f"the cache cannot be used (set XDG_CACHE_HOME to move it): {error}")
    return None


def why_interpreted() -> str:
    """The first reason for which a kernel of this process was not compiled, or ""."""
    return next(iter(_reasons_told), "")


def warn_interpreted(reason: str) -> None:
    """Say, once a process, why kernels run in the interpreter."""
    _reasons_told.append(reason)
    if len(_reasons_told) == 1:
        logging.getLogger("iidob_ros").warning(
            "Using CasADi's interpreter, which gives the same numbers more slowly: %s", reason
        )


@functools.cache
def _compiler(choice: str, search_path: str) -> tuple[str, ...] | None:
    for program, *options in (
        [shlex.split(choice)] if choice.strip() else [["cc"], ["gcc"], ["clang"]]
    ):
        if found := shutil.which(program, path=search_path):
            return (found, *options, *_FLAGS)
    return None


def _entry(source: str, flags: tuple[str, ...]) -> Path:
    """Its name leaves out the compiler, so that a host without one can use it."""
    folder = cache_folder()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not _is_private(folder):
        raise PermissionError(f"another user can write to {folder}")
    identity = repr((_FLAGS, flags, platform.machine(), platform.libc_ver()))
    return folder / f"{hashlib.sha256((identity + source).encode()).hexdigest()[:32]}.so"


def _is_private(path: Path) -> bool:
    status = path.stat()
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _build(source: str, command: tuple[str, ...], path: Path) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        code, built = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
        code.write_text(source)
        subprocess.run(
            [*command, str(code), "-o", str(built), "-lm"],
            check=True,
            capture_output=True,
            text=True,
        )
        content = built.read_bytes()
        built.write_bytes(content + _seal(path, content))  # loaders ignore trailing bytes
        built.chmod(0o700)
        built.replace(path)


def _intact(path: Path) -> bool:
    """Whether the entry is whole and the right one. Loading a damaged one can crash Python."""
    if not (path.is_file() and _is_private(path)):
        return False
    content = path.read_bytes()
    return content[-_SEAL_SIZE:] == _seal(path, content[:-_SEAL_SIZE])


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
