"""One user per piece of hardware, across processes and users. The system drops a lock when its process dies."""

import getpass
import hashlib
import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from harness._files import ON_WINDOWS
from harness.errors import BenchError

_POLL_SECONDS = 0.05


class Busy(BenchError):
    """Somebody else has the hardware."""


def lock_folder() -> Path:
    """Not the temporary folder of the environment, which differs from user to user."""
    shared = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData")) if ON_WINDOWS else Path("/tmp")
    return Path(os.environ.get("HIL_LOCK_DIR") or shared / "serial-hil-locks")


class Locks:
    def __init__(self) -> None:
        self._held: dict[str, FileLock] = {}

    def take(self, names: Iterable[str], seconds: float = 0.0, say: Callable[[str], object] = str) -> None:
        """All or none, so that two who wait cannot block each other."""
        wanted = sorted(set(names) - set(self._held))

        def take_all() -> None:
            try:
                for name in wanted:
                    self._take(name)
            except BenchError:
                self.release(wanted)
                raise

        wait_while_busy(take_all, seconds, say)

    def release(self, names: Iterable[str] | None = None) -> None:
        for name in list(self._held) if names is None else names:
            if lock := self._held.pop(name, None):
                with suppress(OSError):
                    Path(lock.lock_file).with_suffix(".holder").unlink()
                lock.release()

    def _take(self, name: str) -> None:
        folder = lock_folder()
        path = folder / hashlib.sha256(name.encode(errors="replace")).hexdigest()[:32]
        holder, lock = path.with_suffix(".holder"), FileLock(path.with_suffix(".lock"), mode=0o666, thread_local=False)
        try:
            with suppress(FileExistsError):
                folder.mkdir(parents=True)
                folder.chmod(0o777)  # not sticky, or one user could not replace another's note
            lock.acquire(timeout=0)
            self._held[name] = lock
            with suppress(PermissionError):  # on Windows the note of another user's killed run stays theirs
                holder.unlink(missing_ok=True)
                with holder.open("x", encoding="utf-8") as note:
                    note.write(f"user {_user()}, process {os.getpid()}, since {datetime.now():%Y-%m-%d %H:%M:%S}")
                holder.chmod(0o644)
        except Timeout:
            who = "another run"
            with suppress(OSError):
                who = holder.read_text(encoding="utf-8", errors="replace")[:200] or who
            raise Busy(f"{name} is in use by {who}; let that run end, or add --wait") from None
        except OSError as error:
            raise BenchError(
                f"cannot lock {name} in {folder} ({error.strerror}); let every user write there, or set HIL_LOCK_DIR"
            ) from None


def wait_while_busy(attempt: Callable[[], object], seconds: float, say: Callable[[str], object]) -> None:
    deadline, told = time.monotonic() + seconds, False
    while True:
        try:
            attempt()
            return
        except Busy as busy:
            cause = str(busy).partition(";")[0]
            if time.monotonic() >= deadline:
                raise Busy(f"{cause}, still after {seconds:g} s of waiting") if seconds else busy from None
            if not told:
                say(f"Waiting: {cause}")
            told = True
            time.sleep(_POLL_SECONDS)


def _user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):  # a container's user may have no name
        return "unknown"
