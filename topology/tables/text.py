"""The one place that opens, decompresses and decodes a user's file.

A code page cannot be told from its bytes, so it is never guessed. Bytes that are not UTF-8 matter only where they
end up in a result: `marked_text` keeps them as lone surrogates, and its callers refuse those that they would use.
"""

from __future__ import annotations

import codecs
import gzip
import io
import pickletools
import re
import stat
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError

ZIP_MAGIC = b"PK\x03\x04"
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gbk", "cp932", "cp949")
UNDECODED = re.compile("[\udc80-\udcff]")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or a workbook, not text. Name a text file",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx with no password, or as CSV",
    rb"BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed, but not with gzip. Unpack it first",
    rb"\x1f\x8b": "compressed twice. Unpack it first",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive. Unpack it and name the file inside",
    rb"\x93NUMPY": "a NumPy array, not text. Save the data as CSV",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file, not text. Save the data as CSV",
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file, not text. Save the data as CSV",
    rb"PAR1\x15": "a Parquet file, not text. Save the data as CSV",
}
_kept_files: ContextVar[dict[Path, bytes]] = ContextVar("kept_files")
_PICKLE_STEPS = 1000
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.-]+)""")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with "\\n" line ends. `encoding` is for a file that is not UTF-8 and has no byte-order mark."""
    text = marked_text(read_bytes(path), path, encoding)
    limits.check_text(text, str(path))
    if not UNDECODED.search(text):
        return text
    for number, line in enumerate(text.split("\n"), 1):
        if UNDECODED.search(line) and not line.lstrip().startswith("#"):
            raise undecoded_error(f"{path}, line {number}", line.strip())
    return printable(text)


def marked_text(data: bytes, path: Path, encoding: str | None) -> str:
    for magic, problem in _NOT_TEXT.items():
        if re.match(magic, data):
            raise InputError(f"{path} is {problem}.")
    text = _unix_lines(_decode(data, path, encoding))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}, line {line}: there is a NUL character, so this is not plain text. "
            "Save the file as UTF-8 text, or name its encoding with --encoding."
        )
    # Joined files carry a mark at each seam, and DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n").removesuffix("\x1a")


def printable(text: str) -> str:
    return UNDECODED.sub("\ufffd", text)


def readings_by_code_page(text: str) -> dict[str, str]:
    """What text with undecoded bytes says in each common code page that can hold it."""
    data = text.encode("utf-8", "surrogateescape")
    decoded = {page: data.decode(page, "replace") for page in CODE_PAGES}
    return {page: reading for page, reading in decoded.items() if "\ufffd" not in reading}


def undecoded_error(place: str, text: str) -> InputError:
    offers = ", ".join(f"{page} reads {reading[:40]!r}" for page, reading in readings_by_code_page(text).items())
    return InputError(
        f"{place}: {printable(text)[:40]!r} is not UTF-8, and the file does not say which encoding it uses. "
        f"Save it as UTF-8, or name the code page with --encoding ({offers or 'such as cp1252'})."
    )


@contextmanager
def read_once(kept: dict[Path, bytes]) -> Iterator[None]:
    """Within this block, a file comes from `kept` if it is there, and is added to it if not."""
    token = _kept_files.set(kept)
    try:
        yield
    finally:
        _kept_files.reset(token)


def stored_bytes(path: Path) -> bytes:
    """Returns the file's content as it is stored, which is what a copy of it must hold."""
    kept = _kept_files.get({})
    if path in kept:
        return kept[path]
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file name, as it holds a NUL character. Correct it.")
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            # A pipe could block for ever, and could not be read again for the copy in the run directory.
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path} is {kind}. Name an ordinary file.")
        if status.st_size > limits.FILE_BYTES:
            raise InputError(f"{path} is {_too_large()}")
        return kept.setdefault(path, path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the name and the permissions.") from None


def read_bytes(path: Path) -> bytes:
    """The file's content, with gzip undone. A pickle is refused here, so that no reader meets one."""
    data = stored_bytes(path)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: the gzip data is damaged or cut short ({error}). Copy the file again.") from None
        if len(data) > limits.FILE_BYTES:
            raise InputError(f"{path}, once decompressed, is {_too_large()}")
    if _is_pickle(data):
        raise InputError(f"{path} is a pickle, which is never loaded, as it can run any code. Save the data as CSV.")
    return data


def _too_large() -> str:
    return f"over the limit of {limits.FILE_BYTES // 2**20} MiB. Use a smaller file."


def _is_pickle(data: bytes) -> bool:
    if re.match(rb"\x80[\x02-\x05]", data):
        return True
    if not data.endswith(b"."):
        return False
    # The oldest protocols have no mark. genops only lists their steps, and runs none.
    try:
        with warnings.catch_warnings(action="ignore"):
            places = [place for _, _, place in islice(pickletools.genops(data), _PICKLE_STEPS)]
    except (ValueError, OverflowError, MemoryError):
        return False
    return data[0] in b"(]}c" and (len(places) == _PICKLE_STEPS or places[-1] == len(data) - 1)


def _decode(data: bytes, path: Path, encoding: str | None) -> str:
    if encoding is not None and not _is_encoding(encoding):
        raise InputError(f"--encoding {encoding} is not a known text encoding. Use a name like cp1252 or utf-16.")
    chosen = _encoding_of(data, encoding)
    if chosen is None:
        return data.decode("utf-8", "surrogateescape")
    try:
        return data.decode(chosen)
    except UnicodeDecodeError as error:
        line = _unix_lines(data[: error.start].decode(chosen, "replace")).count("\n") + 1
        raise InputError(
            f"{path}, line {line}: the bytes there are not valid {chosen}. "
            "Save the file as UTF-8, or name its real encoding with --encoding."
        ) from None


def _encoding_of(data: bytes, asked: str | None) -> str | None:
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    if b"\0" in data:
        even, odd = data[:4000:2], data[1:4000:2]
        if asked is None and 2 * odd.count(0) > len(odd) > 10 * even.count(0):
            return "utf-16-le"
        if asked is None and 2 * even.count(0) > len(even) > 10 * odd.count(0):
            return "utf-16-be"
        return asked
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError:
        declared = match[1].decode() if (match := _XML_ENCODING.match(data)) else ""
        return asked or (declared if _is_encoding(declared) and not declared.lower().startswith("utf") else None)
    # One --encoding serves every file of a run, so it must not garble those that are UTF-8.
    return asked if asked is not None and b"\x1b$" in data else "utf-8"


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return codecs.lookup(name).name not in ("idna", "punycode", "unicode-escape", "raw-unicode-escape")


def _unix_lines(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def open_archive(data: bytes, path: Path) -> zipfile.ZipFile:
    """Opens the zip archive that a workbook or a bundle of arrays really is, if its contents fit the size limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError):
        raise InputError(
            f"{path} is a damaged zip archive or workbook. Copy it again, or save the sheet as CSV."
        ) from None
    members = archive.infolist()  # zipfile reads none past its declared size, so the sizes can be trusted
    if sum(member.file_size for member in members) > limits.FILE_BYTES:
        raise InputError(f"{path}, once decompressed, is {_too_large()}")
    # The other methods unpack a whole block at once, however large it is.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or m.flag_bits & 1 for m in members):
        raise InputError(f"{path} is an encrypted or unusual zip archive. Unpack it and name the file inside.")
    return archive
