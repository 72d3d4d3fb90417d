"""A table of results as CSV, XLSX or Parquet."""

import io
from typing import Literal

import pandas as pd

from kaibel.history.files.export import spreadsheet_cell

TableFormat = Literal["csv", "xlsx", "parquet"]


def heading(table: pd.DataFrame, column: str) -> str:
    unit = table.attrs.get("units", {}).get(column)
    return f"{column} [{unit}]" if unit else column


def table_file(table: pd.DataFrame, suffix: TableFormat) -> bytes:
    """Units are in the headings, or for Parquet in the `attrs` that pandas reads back."""
    texts = [name for name in table if any(isinstance(value, str) for value in table[name])]
    if suffix == "parquet":
        mixed = [name for name in texts if table[name].dtype == object]
        return table.astype(dict.fromkeys(mixed, "string")).to_parquet()
    headings = [heading(table, name) for name in table.columns]
    if suffix == "xlsx":
        return _workbook(table, headings)
    safe = table.copy()
    for name in texts:
        safe[name] = safe[name].map(spreadsheet_cell, na_action="ignore")
    header = list(map(spreadsheet_cell, headings))
    return safe.to_csv(index=False, header=header, float_format="%.6g").encode("utf-8-sig")


def _workbook(table: pd.DataFrame, headings: list[str]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    book, content = Workbook(), io.BytesIO()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "Results", "C2"
    for row, values in enumerate([headings, *table.itertuples(index=False)], 1):
        for column, value in enumerate(values, 1):
            if isinstance(value, str):
                # Or a text that begins with = would be a formula.
                sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value)).data_type = "s"
            elif not pd.isna(value):
                sheet.cell(row, column, value)
    for cell, name in zip(sheet[1], table.columns, strict=True):
        cell.font = Font(bold=True)
        longest = max(len(text) for text in [cell.value, *table[name]] if isinstance(text, str))
        sheet.column_dimensions[cell.column_letter].width = min(max(longest + 2, 10), 50)
    book.save(content)
    return content.getvalue()
