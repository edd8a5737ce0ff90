"""The disk cache of machine code and of what is derived from models.

An entry is one file, named by the hash of everything it depends on. It is written under another name and
renamed, so processes need no lock, and it starts with a checksum, so a damaged one is simply built again.
Entries are code that we run, so a folder that anyone else can write to is never used.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from compartmodel.core.diagnostics import progress

T = TypeVar("T")

LARGEST_BYTES = 256 * 2**20
MOST_ENTRIES = 2000
# Use is recorded at most this often, so that a repeated command writes nothing.
TOUCH_AFTER_SECONDS = 24 * 3600
CHECKSUM_BYTES = 32
SUFFIX = ".entry"
PACKAGE = Path(__file__).parents[1]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode("utf-8", "surrogatepass")).hexdigest()


@functools.cache
def fingerprint() -> str:
    """A hash of our own source files, so that an upgrade never meets stale entries."""
    hashed = hashlib.sha256()
    for pattern in ("**/*.py", "**/*.lark"):
        for path in sorted(PACKAGE.glob(pattern)):
            hashed.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return hashed.hexdigest()


def folder() -> Path | None:
    """Where entries are kept: the user's cache folder, else a temporary one, else nowhere."""
    chosen = os.environ.get("COMPARTMODEL_CACHE")
    if not chosen:
        import platformdirs

        chosen = platformdirs.user_cache_dir("compartmodel", appauthor=False)
    wanted = Path(os.path.expanduser(chosen), "entries")  # noqa: PTH111  (Path's raises for a user with no home)
    return wanted if not str(wanted).startswith("~") and _is_usable(wanted) else _substitute(wanted)


@functools.cache
def _substitute(wanted: Path) -> Path | None:
    user = os.getuid() if hasattr(os, "getuid") else "cache"
    with contextlib.suppress(OSError):
        temporary = Path(tempfile.gettempdir()) / f"compartmodel-{user}"
        if _is_usable(temporary):
            progress(f"{wanted} is not a private, writable folder, so kernels are kept in {temporary}.")
            return temporary
    progress(f"{wanted} is not a private, writable folder, so kernels are not kept. Set COMPARTMODEL_CACHE.")
    return None


def _is_usable(path: Path) -> bool:
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.mkdir(mode=0o700, exist_ok=True)
        status = path.lstat()
    except OSError:
        return False
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return False
    return stat.S_ISDIR(status.st_mode) and os.access(path, os.W_OK)


def remember(key: str, build: Callable[[], T], is_current: Callable[[T], bool] = lambda _: True) -> T:
    """The stored value of `key`, or else what `build` gives, which is then stored."""
    place = folder()
    if place is None:
        return build()
    path = place / (key + SUFFIX)
    # Whatever is wrong with an entry, building it again is the cure.
    with contextlib.suppress(Exception):
        stored: T = _read(path)
        if is_current(stored):
            return stored
    value = build()
    with contextlib.suppress(OSError, RecursionError):
        _write(path, pickle.dumps(value))
        _trim(place)
    return value


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read(path: Path) -> Any:
    content = path.read_bytes()
    payload = content[CHECKSUM_BYTES:]
    if content[:CHECKSUM_BYTES] != _checksum(path, payload):
        raise ValueError("damaged entry")
    if time.time() - path.stat().st_mtime > TOUCH_AFTER_SECONDS:
        path.touch()
    return pickle.loads(payload)


def _write(path: Path, payload: bytes) -> None:
    handle, name = tempfile.mkstemp(dir=path.parent, prefix="partial-", suffix=SUFFIX)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(_checksum(path, payload) + payload)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)


def _entries(place: Path | None) -> Iterator[tuple[Path, os.stat_result]]:
    for path in place.glob("*" + SUFFIX) if place else ():
        with contextlib.suppress(OSError):  # another process has just removed it
            yield path, path.stat()


def _trim(place: Path) -> None:
    """Remove the entries that have gone unused longest until the rest fit."""
    total = 0
    for rank, (path, status) in enumerate(sorted(_entries(place), key=lambda entry: -entry[1].st_mtime)):
        total += status.st_size
        if total > LARGEST_BYTES or rank >= MOST_ENTRIES:
            path.unlink(missing_ok=True)


def usage() -> tuple[int, int]:
    """The number of entries and their size in bytes."""
    sizes = [status.st_size for _, status in _entries(folder())]
    return len(sizes), sum(sizes)


def clear() -> None:
    """Remove every entry. What is needed again is compiled again."""
    for path, _ in list(_entries(folder())):
        path.unlink(missing_ok=True)
