"""One sheet of an Excel or OpenDocument workbook."""

import io
import re
import zipfile
import zlib
from typing import TYPE_CHECKING, Any

from compartmodel.core.diagnostics import note
from compartmodel.core.errors import DataError
from compartmodel.core.wording import listed, suggest
from compartmodel.data.io.grid import ROWS_SAMPLED, Grid, RawFile, transposed
from compartmodel.data.table import match_labels

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

ZIP_SIGNATURE, OLD_EXCEL_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MOST_UNPACKED_BYTES = 2 << 30
MOST_CELLS = 50_000_000
FAR_COLUMNS = 703  # AAA, the first with three letters
FAR_CELL = re.compile(rb'<c r="([A-Z]{3})\d+"[^>/]*>')
FILLED_ROW = re.compile(rb'<c r="[A-Z]+(\d+)"[^>/]*>')


def read_workbook(file: RawFile) -> Grid:
    """Numbers and dates keep their types."""
    from python_calamine import CalamineError, CalamineWorkbook

    name, content, wanted = file.name, file.content, file.sheet
    try:
        if content.startswith(ZIP_SIGNATURE):
            _check_unpacked_size(zipfile.ZipFile(io.BytesIO(content)), name)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = _only_table(workbook, name) if wanted is None else _named(workbook, name, str(wanted))
        if sheet.start is None:
            raise DataError(f"{name}: the sheet '{sheet.name}' is empty. Choose another with --sheet.")
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). "
            "If it is an archive or has a password, unpack it or save it as CSV."
        ) from None
    # A label in a cell that is merged down several rows belongs to each of them; an amount does not.
    for (top, left), (bottom, _) in getattr(sheet, "merged_cell_ranges", None) or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and (left == 0 or isinstance(rows[top][left], str)):
                row[left] = rows[top][left]
    if len(workbook.sheet_names) > 1:
        name += f", sheet '{sheet.name}'"
    return Grid(name, rows[:ROWS_SAMPLED], lambda start, _: transposed(rows[start:], name))


def _check_unpacked_size(archive: zipfile.ZipFile, name: str) -> None:
    if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
        raise DataError(f"{name} unpacks to more than {MOST_UNPACKED_BYTES >> 30} GB. Save it as CSV.")
    # A sheet is held as a full rectangle, so one stray cell in its far corner would take all memory.
    for part in archive.namelist():
        if part.startswith("xl/worksheets/") and (wide := FAR_CELL.findall(xml := archive.read(part))):
            last_row = int(max(FILLED_ROW.findall(xml), key=int))
            if last_row * FAR_COLUMNS > MOST_CELLS:
                raise DataError(
                    f"{name} has cells as far as column {wide[-1].decode()} and row {last_row:,}. "
                    "Delete the stray ones, or save the table as CSV."
                )


def _named(workbook: "CalamineWorkbook", name: str, wanted: str) -> "CalamineSheet":
    names = workbook.sheet_names
    position = int(match_labels([wanted], names)[0])
    if position < 0 and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        position = int(wanted) - 1
    if position < 0:
        raise DataError(f"{name} has no sheet '{wanted}'. {suggest(wanted, names)}")
    return workbook.get_sheet_by_index(position)


def _only_table(workbook: "CalamineWorkbook", name: str) -> "CalamineSheet":
    """The only sheet with a table on it. Covers and notes have no column of numbers."""
    sheets = [workbook.get_sheet_by_name(title) for title in workbook.sheet_names]
    tables = [sheet for sheet in sheets if _has_table(sheet)]
    if len(tables) > 1:
        titles = listed(f"'{sheet.name}'" for sheet in tables)
        raise DataError(f"{name} has tables on the sheets {titles}. Choose one with --sheet NAME.")
    chosen = tables[0] if tables else max(sheets, key=lambda sheet: sheet.height * sheet.width)
    if len(sheets) > 1:
        note(f"{name}: read the sheet '{chosen.name}'; --sheet chooses another.")
    return chosen


def _has_table(sheet: "CalamineSheet") -> bool:
    if sheet.start is None or sheet.width < 2:
        return False
    return sum(isinstance(cell, int | float) for row in sheet.to_python(nrows=100) for cell in row) > 1
