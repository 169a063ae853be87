"""Reading and writing files: one meaning of ~, one size check, one way from bytes to text, and atomic writes."""

import codecs
import os
from pathlib import Path

from grid.errors import InputError

MAX_FILE_MB = 1000  # of a table

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def user_path(path: str | os.PathLike[str]) -> Path:
    """pyarrow takes a leading ~ for the home folder, so everything else must too."""
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, limit_mb: float) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: " + ("this is not a file" if path.exists() else "there is no such file"))
        if (size_mb := path.stat().st_size / 1e6) > limit_mb:
            raise InputError(f"{path}: the file has {size_mb:,.0f} MB, and the limit is {limit_mb:,.0f} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror})") from None


def find_encoding(data: bytes, named: str | None = None) -> str:
    """The one that the data is marked with, else the one named, else UTF-8, or failing that Windows-1252."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), None):
        return marked
    head = data[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeError:
        return named or "cp1252"
    return named or "utf-8"


def decode(data: bytes, path: Path, encoding: str | None = None) -> str:
    """Text with plain line ends."""
    try:
        text = data.decode(find_encoding(data, encoding))
    except UnicodeError:
        text = None
    except LookupError:
        raise InputError(f"{path}: {encoding} is not a known encoding; try utf-8, cp1250 or cp1252") from None
    if text is None or "\0" in text:
        raise InputError(f"{path}: this is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}; save it as UTF-8")
    # DOS programs end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def file_version(path: Path) -> tuple[int, ...]:
    """What changes when a file does, for caches of parsed files."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def draft_of(path: Path) -> Path:
    """Where a file is written before it takes its name. Parquet readers skip names that start with a dot."""
    return path.with_name(f".{path.name}.draft")


def write_output(path: Path, content: bytes) -> None:
    """To a place that the user chose with --out, making its folder if need be."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, content)
    except (PermissionError, FileExistsError, NotADirectoryError, IsADirectoryError) as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another --out") from None


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Whatever stops this, `path` holds either what it held before or all of `content`."""
    draft = draft_of(path)
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
