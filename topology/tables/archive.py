"""Opens the zip archive that a workbook or a bundle of arrays really is, if its contents fit the size limit."""

from __future__ import annotations

import io
import zipfile
from pathlib import Path

from polyconsensus.topology import limits
from polyconsensus.topology.errors import InputError

ZIP_MAGIC = b"PK\x03\x04"


def open_archive(data: bytes, path: Path) -> zipfile.ZipFile:
    """zipfile reads no member past its declared size, so the declared sizes can be trusted here."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError):
        raise InputError(
            f"{path} is a damaged zip archive or workbook. Copy it again, or save the sheet as CSV."
        ) from None
    members = archive.infolist()
    if sum(member.file_size for member in members) > limits.FILE_BYTES:
        raise InputError(
            f"{path}, once decompressed, is over the limit of {limits.FILE_BYTES // 2**20} MiB. Use a smaller file."
        )
    # The other methods unpack a whole block at once, however large it is.
    if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or m.flag_bits & 1 for m in members):
        raise InputError(f"{path} is an encrypted or unusual zip archive. Unpack it and name the file inside.")
    return archive
