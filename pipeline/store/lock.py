"""One writer at a time, without a lock that could outlive its holder.

File locks are missing from object stores, and on some shared file systems hold only within one
node. So a writer leaves a claim in the store and then looks for others; of two that start
together, at least one sees the other. A claim from this machine is alive if its process is. One
from elsewhere is alive if its heartbeat changes while we watch, so no two clocks are compared.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

from kriging.errors import InputError
from pipeline.store.atomic_writes import CLAIM, CONTROL, Lease
from pipeline.store.folder import Folder

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 30.0

_BEAT = "beat"
_ATTEMPTS = 4
# Journals outlive the run that wrote them. All else in the control folder is one run's own.
_JOURNAL = ".json"


@contextlib.contextmanager
def hold(folder: Folder, notify: Callable[[str], None]) -> Iterator[Lease]:
    """Be the only writer of a folder, which is created if need be.

    Raises:
        InputError: Another run is writing to it, or it cannot be written to.
    """
    stop, existed = threading.Event(), folder.exists()
    lease = Lease(folder, f"{_machine()}-{os.getpid()}-{_birth(os.getpid())}-{uuid.uuid4().hex}")
    heart = threading.Thread(target=_beat, args=(lease, stop), name="store heartbeat", daemon=True)
    try:
        try:
            _acquire(lease, notify)
        except OSError as error:
            reason = error.strerror or error
            raise InputError(f"Cannot write to {folder.name}: {reason}.") from error
        heart.start()
        yield lease
    finally:
        stop.set()
        if heart.is_alive():
            heart.join()
        # A claim that cannot be withdrawn lapses by itself, so this must not hide a real error.
        with contextlib.suppress(OSError):
            _revoke(folder, lease.token)
            folder.prune(CONTROL)
            if not (existed or folder.names()):
                folder.prune()


def writer_of(folder: Folder) -> str | None:
    """Who claims the store, unless that is a process known to have ended."""
    living = [token for token in _claims(folder) if _is_alive_here(token) is not False]
    return _describe(folder, living[0]) if living else None


def _acquire(lease: Lease, notify: Callable[[str], None]) -> None:
    folder = lease.folder
    for _ in range(_ATTEMPTS):
        for token in _claims(folder):
            if _is_alive(folder, token, notify):
                raise _refusal(folder, _describe(folder, token))
            _revoke(folder, token)
        folder.make(CONTROL)
        try:
            folder.write({lease.claim: socket.gethostname().encode()})
        except FileNotFoundError:
            if folder.is_object_store:
                raise
            continue  # A run that was just ending has tidied the folder away.
        if _claims(folder) == [lease.token]:
            leftovers = [n for n in folder.names(CONTROL) if not n.endswith((CLAIM, _JOURNAL))]
            folder.delete(f"{CONTROL}/{name}" for name in leftovers)
            return
        # Both of two rivals may have seen the other, so both step back, for different times.
        folder.delete([lease.claim])
        time.sleep(random.SystemRandom().uniform(0.05, 0.5))
    raise _refusal(folder, "one that started at the same moment")


def _refusal(folder: Folder, holder: str) -> InputError:
    return InputError(
        f"Another run is writing to {folder.name} ({holder}), so it is locked. "
        "Wait for that run to end, or write to another store."
    )


def _claims(folder: Folder) -> list[str]:
    return [name.removesuffix(CLAIM) for name in folder.names(CONTROL) if name.endswith(CLAIM)]


def _revoke(folder: Folder, token: str) -> None:
    """Delete a claim and then its staged files: the order on which atomic writes rest."""
    folder.delete([Lease(folder, token).claim])
    folder.delete(f"{CONTROL}/{name}" for name in folder.names(CONTROL) if name.startswith(token))


def _is_alive(folder: Folder, token: str, notify: Callable[[str], None]) -> bool:
    if (alive := _is_alive_here(token)) is not None:
        return alive
    notify(
        f"{folder.name} is claimed by {_describe(folder, token)}. "
        f"Waiting up to {SILENCE_SECONDS:g} s to see whether that run is alive."
    )
    claim, beat = Lease(folder, token).claim, Lease(folder, token).scratch(_BEAT)
    before, deadline = folder.read([claim, beat]), time.monotonic() + SILENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        if (now := folder.read([claim, beat])) != before or claim not in now:
            return claim in now
    return False


def _is_alive_here(token: str) -> bool | None:
    """Whether a claim's process runs, or None if this machine cannot tell."""
    try:
        machine, pid, birth, _ = token.split("-")
        if machine != _machine():
            return None
        if psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE:
            return False
        # Another birth time means a reused process id, or just that the clock was set.
        return True if birth == _birth(int(pid)) else None
    except psutil.NoSuchProcess:
        # Some systems hide other users' processes from listings, but not from signals.
        return None if psutil.pid_exists(int(pid)) else False
    except (ValueError, psutil.Error):
        return None


def _beat(lease: Lease, stop: threading.Event) -> None:
    # The beat is a file of its own, so that a late one cannot bring a revoked claim back.
    while not stop.wait(BEAT_SECONDS):
        with contextlib.suppress(Exception):  # A missed beat is made good by the next.
            lease.folder.write({lease.scratch(_BEAT): uuid.uuid4().bytes})


def _describe(folder: Folder, token: str) -> str:
    claim = Lease(folder, token).claim
    host = folder.read([claim]).get(claim, b"").decode(errors="replace")[:80]
    pid = token.partition("-")[2].partition("-")[0]
    return f"process {pid or 'unknown'} on {host or 'an unknown host'}"


def _birth(pid: int) -> str:
    return str(round(psutil.Process(pid).create_time()))


def _machine() -> str:
    """What two processes share if and only if they can see each other's process ids."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError):  # Containers may share a host name. Only Linux has these.
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        parts.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]
