"""The table of file formats. A format is recognised by a file's content, never by its name."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from compartmodel.core.errors import DataError
from compartmodel.data.io.delimited import read_delimited
from compartmodel.data.io.grid import Grid, RawFile
from compartmodel.data.io.workbooks import OLD_EXCEL_SIGNATURE, ZIP_SIGNATURE, read_workbook

MARKUP = re.compile(r'\s*(<(!doctype|html|\?xml|table)|(\[\s*)?\{\s*")', re.IGNORECASE)


@dataclass(frozen=True)
class FileFormat:
    description: str  # completes "the file is ..."
    recognises: Callable[[RawFile], object]
    read: Callable[[RawFile], Grid] | None  # None if it is recognised only to be refused by name
    has_sheets: bool = False


def _signature(*starts: bytes) -> Callable[[RawFile], bool]:
    return lambda file: file.content.startswith(starts)


# The first match wins. Binary formats come first, because `text` refuses a file that is binary or blank.
FORMATS = (
    FileFormat("a workbook", _signature(ZIP_SIGNATURE, OLD_EXCEL_SIGNATURE), read_workbook, has_sheets=True),
    FileFormat("compressed", _signature(b"\x1f\x8b"), None),
    FileFormat("a PDF file", _signature(b"%PDF"), None),
    FileFormat("a Parquet file", _signature(b"PAR1"), None),
    FileFormat("a picture", _signature(b"\x89PNG"), None),
    FileFormat("a web page, XML or JSON", lambda file: MARKUP.match(file.text), None),
    FileFormat("delimited text", lambda file: file.text, read_delimited),
)


def read_grid(file: RawFile) -> Grid:
    found = next(entry for entry in FORMATS if entry.recognises(file))
    if file.sheet is not None and not found.has_sheets:
        raise DataError(
            f"{file.name} is not a workbook, so it has no sheet '{file.sheet}'. Leave out --sheet."
        )
    if found.read is None:
        raise DataError(f"{file.name} is {found.description}. Give a CSV, TSV or Excel file.")
    return found.read(file)
