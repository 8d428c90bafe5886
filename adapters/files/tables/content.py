"""Opening a user's file. Its content says what it is; its name does not count."""

import re
from xml.etree.ElementTree import Element

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.adapters.files.tables.containers import MAX_MEGABYTES, unpack
from voltyard.adapters.files.tables.documents import document_table, parse_json, parse_xml, plain
from voltyard.adapters.files.tables.grid import Grid, split_text
from voltyard.adapters.files.tables.header import find_table
from voltyard.adapters.files.tables.table import Table
from voltyard.adapters.files.text import decode, likely_code_page, read_bytes
from voltyard.controller.site.integrations.sources import TableHints

Content = Grid | Element | str


def read_content(hints: TableHints, report: ReadLog) -> Content:
    data = unpack(read_bytes(report.path, MAX_MEGABYTES), hints.sheet, report)
    if isinstance(data, Grid):
        return data
    encoding = hints.encoding
    if encoding is None and (encoding := likely_code_page(data)):
        salvaged = data.decode(errors="replace")
        # Under a code page, hardly any two bytes make a letter of UTF-8 by chance.
        if len(re.findall("[\xa0-\ufffc]", salvaged)) >= (damaged := salvaged.count("\ufffd")):
            report.warn(f"is UTF-8 but for {counted(damaged, 'byte')}, read as \ufffd")
            data, encoding = salvaged.encode(), None
        else:
            report.say(f"not UTF-8, so taken as {encoding} (hint: encoding)")
    # Files that were joined end to end carry a byte-order mark at each seam.
    text = decode(report.path, data, encoding).replace("\ufeff", "")
    return parse_xml(text, report) if re.match(r"\s*<[?!\w]", text) else text


def as_table(content: Content, hints: TableHints, report: ReadLog) -> Table:
    if isinstance(content, Element):
        report.say("XML")
        return document_table(plain(content), hints, report)
    if isinstance(content, str) and re.match(r'\s*(\{\s*["}]|\[\s*[\[\]{])', content):
        return document_table(parse_json(content, report), hints, report)
    return find_table(split_text(content, report) if isinstance(content, str) else content, hints, report)
