"""From a path to bytes, and from bytes to text, whatever saved them."""

import codecs
import os
import re
from pathlib import Path

from smartnb.common.checks import InputError, advice, instance, suggest, warn

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8, as Python escapes them, and their letters in Windows-1252. The five
# bytes that it leaves undefined stay distinct, so that two labels never merge into one.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
# Western words seldom have three accents in a row, or a symbol beside an accent.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff]{3}|[\udc81\udc8d\udc8f\udc90\udc9d]"
    "|[\udcb1\udcb3\udcb9\udcbe][a-z]|[\udc80-\udcff][^\x00-\x7f\udc80-\udcff]"
)


def as_path(name: str, path: str | os.PathLike[str]) -> Path:
    """`path` as a Path, with ~ expanded."""
    instance(name, path, str | os.PathLike, "the path of a file")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, megabytes: int) -> bytes:
    """The content of a file, which may not be larger than `megabytes`."""
    limit = megabytes * 10**6
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe, so the read is limited too
            data = None if size > limit else file.read(size or limit + 1)
    except FileNotFoundError:
        beside = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        hint = suggest(path.name, beside) or " Check its name and its folder."
        raise InputError(f"There is no file {path}.{hint}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Give a file that you may read.") from None
    if data is None or len(data) > limit:
        raise InputError(
            f"{path.name} is larger than {megabytes} MB, the limit for this kind of file. "
            "Check that it is the right file, and keep only what is needed."
        )
    return data


def _declared(data: bytes) -> str | None:
    """The wide encoding that a file shows by its mark, or by every second byte being zero."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of the file `name`, with plain line ends, and without a mark or a code fence."""
    encoding = encoding or _declared(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise InputError(f'`encoding` is {encoding!r}, but must be like "cp1251".') from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{name} is not valid {encoding}. Save it again as UTF-8.") from None
        text = data.decode("utf-8", "surrogateescape")
        if "\0" not in text[:4000] and (odd := _NOT_WESTERN.search(text)):
            line = text.count("\n", 0, odd.start()) + 1
            way = advice("encoding", "cp1251")
            warn(
                f"{name} is not UTF-8, and line {line} does not look like Western European text. "
                "Numbers are safe, but names and labels may be garbled. Save it as UTF-8 or, for "
                f"trial data, name its code page, as in {way}.",
                [way],
            )
        text = text.translate(_WESTERN)
    if re.search("[\x01-\x08\x0e-\x19]", text[:4000]):
        raise InputError(
            f"{name} is not text, nor a kind of file that smartnb reads. "
            "Save data as CSV, Excel, Stata, SAS, SPSS, R or Parquet, and a plan as plain text."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if text.startswith("```"):
        # The fence's own line is left empty, so that line numbers hold.
        text = "\n" + text.partition("\n")[2].rstrip().removesuffix("```")
    return text
