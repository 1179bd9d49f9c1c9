"""Where the book and its examples live, and how any file is written."""

import errno
import itertools
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from smartnb.common.checks import InputError, known_options, warn


def bundled() -> Path:
    """The folder with `_quarto.yml`, `chapters/` and `data/`: in the wheel, or the checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_bundled" if (package / "_bundled").is_dir() else package.parent


def require_writable(path: str | os.PathLike[str], *, folder: bool = False) -> None:
    """Refuse an output that cannot be written, so that no work is spent on it. Nothing is changed.

    `path` is a file for `write_whole` or, with `folder`, a folder that is made where it is missing.
    """
    with _refusing(path):
        target = _target(path, folder)
        missing = [place for place in (target, *target.parents) if not _exists(place)]
        home = (missing[-1].parent if missing else target) if folder else target.parent
        # Only a real write meets a read-only disk, a full one, or a network share's own rules.
        with _draft(home) as draft:
            draft.write_bytes(b"\n")


def write_whole(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file so that a failure leaves the old one whole. Text is saved as UTF-8."""
    with _refusing(path):
        target = _target(path)
        with _draft(target.parent) as draft:
            with draft.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)


@known_options
def unused_name(path: str | os.PathLike[str]) -> Path:
    """A name to write under that replaces no file: `path` if it is free, or else a numbered one.

    Use it in a notebook that may be run again after you have edited what it wrote. If
    `report.docx` is there, it gives `report-2.docx`, then `report-3.docx`, and warns you.

    Parameters
    ----------
    path
        The name that you would like. Nothing is written.

    Examples
    --------
    >>> sn.report(size, sn.unused_name("report.docx"))
    """
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise InputError(f'`path` is {path!r}, but must name a file, such as "report.docx".')
    wanted = Path(os.path.expanduser(path))
    if not os.path.lexists(wanted):
        return wanted
    stem, dot, endings = wanted.name.partition(".")  # so that .csv.gz stays together
    numbered = (wanted.with_name(f"{stem}-{k}{dot}{endings}") for k in itertools.count(2))
    free = next(name for name in numbered if not os.path.lexists(name))
    warn(f"{wanted} is already there, and is kept as it is. The new file is {free}.")
    return free


def _exists(path: Path) -> bool:
    """Unlike `Path.exists`, this raises for a name that cannot exist, such as one too long."""
    try:
        path.stat()
    except FileNotFoundError:
        return False
    return True


def _target(path: str | os.PathLike[str], folder: bool = False) -> Path:
    """Where `path` leads, unless something is there that may not be written over."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if _exists(target):
        if not (target.is_dir() if folder else target.is_file()):
            found = "a folder" if target.is_dir() else "a file" if target.is_file() else "a device"
            raise OSError(errno.EEXIST, f"it is {found}")
        if not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "it is read-only")
        if not folder:
            try:
                target.open("r+b").close()
            except PermissionError as error:  # Windows locks a file while a program shows it
                raise InputError(
                    f"Cannot write {path}: it is open in another program, such as Word or Excel, "
                    "or you may not change it. Close it there, or choose another name."
                ) from error
    return target


@contextmanager
def _draft(folder: Path) -> Iterator[Path]:
    draft = folder / f".{uuid.uuid4().hex}.part"
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _refusing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another name, in a folder that exists "
            "and that you may write to."
        ) from error
