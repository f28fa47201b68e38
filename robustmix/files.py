"""Reading and writing files: clear errors on the way in, atomic writes on the way out."""

import codecs
import csv
import io
import json
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from robustmix.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 100 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, most: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file of at most `most` bytes."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            too_large = size > most
            content = b"" if too_large else file.read((size or most) + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({_reason(error)}). Check the path.") from None
    if too_large or len(content) > most:
        raise InputError(f"{path}: is over the limit of {most // 2**20} MB. Check that it is the right file.")
    return content


def read_text(path: PathLike, most: int = MAX_FILE_BYTES) -> str:
    """A study's or a model's text.

    What is not Unicode is read as Windows-1252: only its labels can suffer.
    """
    content = read_bytes(path, most)
    text = unicode_text(content)
    return decoded(content, "cp1252") if text is None else text


def unicode_text(content: bytes) -> str | None:
    """The text of UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. None for anything else."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    even, odd = (content[start:2000:2].count(0) for start in (0, 1))
    if encoding == "utf-8-sig" and max(even, odd) > min(len(content), 2000) / 6 > min(even, odd):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return decoded(content, encoding, "strict")
    except UnicodeDecodeError:
        return None


def decoded(content: bytes, encoding: str, errors: str = "replace") -> str:
    """Text with `\\n` line ends, whichever it had."""
    return (
        content.decode(encoding, errors)
        .lstrip("\ufeff")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


def check_output(path: PathLike, suffixes: Sequence[str], inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any long work, a file that cannot be written or that would replace an input."""
    target = Path(path)
    if target.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the file's name must end in {' or '.join(suffixes)}.")
    if not target.parent.is_dir() or target.is_dir():
        raise InputError(f"{path}: cannot be written. Choose a file in a folder that exists.")
    if target.exists() and any(one and Path(one).exists() and target.samefile(one) for one in inputs):
        raise InputError(f"{path}: that is an input of this command, and would be lost. Choose another name.")


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace `path` with `content`, or leave it as it was."""
    target = Path(os.path.realpath(path))
    data = content.encode() if isinstance(content, str) else content
    draft = target.parent / f".robustmix-{secrets.token_hex(6)}.part"
    try:
        if target.is_char_device() or target.is_fifo():
            target.write_bytes(data)
            return
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.is_file():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({_reason(error)}). Choose a file in a folder that exists and "
            "that you may write to."
        ) from None


def to_json(value: Any) -> str:
    """Strict JSON: a NaN or an infinity is a bug, and raises."""
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def to_csv(records: Sequence[Mapping[str, Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    rows = [list(records[0]), *(record.values() for record in records)]
    csv.writer(buffer, lineterminator="\n").writerows([_as_text(cell) for cell in row] for row in rows)
    return buffer.getvalue()


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
