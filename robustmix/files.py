"""Reading and writing files: clear errors on the way in, atomic writes on the way out."""

import codecs
import csv
import io
import json
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from robustmix import file_advice
from robustmix.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 100 * 2**20

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 2000  # by which UTF-16 without a mark is told
_FORMULA_STARTS = ("=", "+", "-", "@")


def read_bytes(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of a file of at most `max_bytes` bytes."""
    _refuse(path, file_advice.owner_file(Path(path)))
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            too_large = size > max_bytes
            # One byte more than is allowed shows that a pipe holds too much.
            content = b"" if too_large else file.read((size or max_bytes) + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {file_advice.unreadable(Path(path), error)}") from None
    if too_large or len(content) > max_bytes:
        raise over_the_limit(path, max_bytes)
    return content


def over_the_limit(path: PathLike, max_bytes: int) -> InputError:
    """The error, for the caller to raise, about a file that is too large."""
    return InputError(
        f"{path}: is over the limit of {max_bytes // 2**20} MB. Check that it is the right file."
    )


def read_text(path: PathLike, max_bytes: int = MAX_FILE_BYTES) -> str:
    """A study's or a model's text.

    What is not Unicode is read as Windows-1252: only its labels can suffer.
    """
    content = read_bytes(path, max_bytes)
    text = unicode_text(content)
    return decoded(content, "cp1252") if text is None else text


def unicode_text(content: bytes) -> str | None:
    """The text of UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. None for anything else."""
    try:
        return decoded(content, _unicode_encoding(content), "strict")
    except UnicodeDecodeError:
        return None


def _unicode_encoding(content: bytes) -> str:
    """The encoding that `content` has if it is Unicode at all."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # In UTF-16 an ASCII character has a zero byte: the first of its two if big-endian, and else the second.
    sample = content[:_SAMPLE_BYTES]
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    threshold = len(sample) / 6  # a third of the characters
    if even_zeros > threshold > odd_zeros:
        return "utf-16-be"
    if odd_zeros > threshold > even_zeros:
        return "utf-16-le"
    return "utf-8-sig"


def decoded(content: bytes, encoding: str, errors: str = "replace") -> str:
    """Text with `\\n` line ends, whichever it had, and with no byte-order mark."""
    text = content.decode(encoding, errors).lstrip("\ufeff")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text


def check_output(path: PathLike, suffixes: Sequence[str], inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any long work, a file that cannot be written or that would replace an input.

    With no `suffixes`, any name will do. Nothing is changed or left behind.
    """
    named = Path(path)
    if suffixes and named.suffix.lower() not in suffixes:
        is_quoted = named.name.endswith(tuple(file_advice.QUOTATION_MARKS))
        advice = " Leave out the quotation marks, which were taken as part of it." if is_quoted else ""
        raise InputError(f"{path}: the file's name must end in {' or '.join(suffixes)}.{advice}")
    with _writing(path) as target:
        if not target.parent.is_dir() or target.is_dir():
            raise InputError(f"{path}: cannot be written. Choose a file in a folder that exists.")
        if any(_is_same_file(target, source) for source in inputs if source):
            raise InputError(
                f"{path}: that is an input of this command, and would be lost. Choose another name."
            )
        if _is_device(named):
            return
        # Only a trial is sure: os.access knows nothing of Windows' locks, permissions or limits on a name.
        if target.exists():
            _refuse(path, file_advice.protected(target))
            target.open("r+b").close()
        else:
            _try_to_create(target)
        _try_to_create(_temporary_beside(target))


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace `path` with `content`, or leave it as it was. A read-only file is left."""
    # Text may quote a file's name, and that need not be Unicode.
    data = content.encode(errors="replace") if isinstance(content, str) else content
    with _writing(path) as target:
        if _is_device(Path(path)):
            Path(path).write_bytes(data)
            return
        if target.exists():
            _refuse(path, file_advice.protected(target))
        _replace_file(target, data)


@contextmanager
def _writing(path: PathLike) -> Iterator[Path]:
    """The file to write, which for a link is the one that it leads to. Failures become input errors."""
    _refuse(path, file_advice.forbidden_name(Path(path)))
    try:
        yield Path(os.path.realpath(path))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {file_advice.unwritable(Path(path), error)}") from None


def _refuse(path: PathLike, fault: str | None) -> None:
    if fault is not None:
        raise InputError(f"{path}: {fault}")


def _is_device(path: Path) -> bool:
    """Such as /dev/null, which is written to and must not be replaced."""
    return path.is_char_device() or path.is_fifo()


def _is_same_file(target: Path, source: PathLike) -> bool:
    try:
        return target.samefile(source)
    except (OSError, ValueError):  # one of them does not exist
        return False


def _try_to_create(path: Path) -> None:
    path.open("xb").close()
    path.unlink()


def _temporary_beside(target: Path) -> Path:
    # In the same folder, since a rename is atomic only within one file system.
    return target.parent / f".robustmix-{secrets.token_hex(6)}.part"


def _replace_file(target: Path, data: bytes) -> None:
    temporary = _temporary_beside(target)
    try:
        with temporary.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def to_json(value: Any) -> str:
    """Strict JSON: a NaN or an infinity is a bug, and raises."""
    return json.dumps(value, indent=2, allow_nan=False) + "\n"


def to_csv(records: Sequence[Mapping[str, Any]]) -> str:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_formula_escaped, records[0].keys()))
    for record in records:
        writer.writerow(map(_formula_escaped, record.values()))
    return buffer.getvalue()


def _formula_escaped(cell: Any) -> Any:
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
