"""A fixture that saves a test's own files."""

import io

import openpyxl
import pytest


@pytest.fixture
def saved(tmp_path):
    """Saves text, bytes, or a workbook given as {sheet: rows}, under a name that tells nothing."""

    def save(content, name="data"):
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(buffer := io.BytesIO())
            content = buffer.getvalue()
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save
