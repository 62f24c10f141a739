"""Who holds a loop, or a run. The operating system frees these locks when their process dies."""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from drivers.tags import ModbusTag, Tag, split_node
from hil_tuner.errors import BadInput, Refused
from hil_tuner.sites import Site

HELD_ROLES = ("mv", "auto", "gain")
"""Two site files that agree on any one of these tags describe the same loop."""


class Busy(Refused):
    """Another run holds the loops."""


def machine_folder() -> Path | None:
    """A folder for locks that every user of this machine shares, whatever their data folder."""
    folder = Path(tempfile.gettempdir()) / "hil-tuner-locks"
    with contextlib.suppress(OSError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder if folder.is_dir() and not folder.is_symlink() else None


def loop_keys(site: Site) -> dict[str, str]:
    """For each lock that a site needs, what it stands for."""
    keys = {}
    for loop in site.loops:
        tags = loop.tags.mapped()
        for role in HELD_ROLES:
            keys[f"{site.connection.endpoint} {_identity(tags[role])}"] = f"loop {loop.name!r}"
    for area in site.driver_areas().values():
        keys[f"{site.connection.endpoint} {area.place}"] = "the function block"
    return keys


def _identity(tag: Tag) -> str:
    if isinstance(tag, ModbusTag):
        return f"{tag.place} {tag.bit}"
    # One namespace may be spelt as a URI or as an index, but only a name is unique without it.
    namespace, identifier = split_node(tag.node)
    return f"{identifier} {tag.bit} {'' if identifier.startswith('s=') else namespace}"


class Hold:
    """Locks that were taken together."""

    def __init__(self) -> None:
        self._locks: list[BaseFileLock] = []

    def take(self, path: Path) -> bool:
        lock = FileLock(path, timeout=0, mode=0o666, thread_local=False)
        try:
            lock.acquire()
        except Timeout:
            return False
        self._locks.append(lock)
        return True

    def release(self) -> None:
        while self._locks:
            self._locks.pop().release()


class Locks:
    """A run is changed only by the holder of its loops, so an active run whose loops are free is dead."""

    def __init__(self, own_folder: Path, shared_folder: Path | None = None) -> None:
        self._own_folder = own_folder
        self._shared_folder = shared_folder

    def hold(self, site: Site) -> Hold:
        """Take every loop of the site, or none. Raises `Busy`."""
        hold = Hold()
        try:
            for key, what in sorted(loop_keys(site).items()):
                if not all(self._take(hold, key)):
                    raise Busy(f"{what} of site {site.name!r} is in use by another run")
        except BaseException:
            hold.release()
            raise
        return hold

    def held(self, site: Site) -> bool:
        try:
            self.hold(site).release()
        except Busy:
            return True
        return False

    def _take(self, hold: Hold, key: str) -> Iterator[bool]:
        name = f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.lock"
        try:
            yield hold.take(self._own_folder / name)
        except OSError as error:
            raise BadInput(f"cannot lock the loops in {self._own_folder}: {error.strerror}") from error
        if self._shared_folder:
            # Another user's files may be closed to us. That costs only the protection across data folders.
            with contextlib.suppress(OSError):
                yield hold.take(self._shared_folder / name)
