"""Minimal workbooks, written as the programs that make them do."""

import zipfile
from xml.sax.saxutils import escape

_KIND = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def _cell(name, value):
    """Text that begins with # is an error, and with = a formula. A pair is one and its value."""
    if isinstance(value, tuple):
        kind = ' t="str"' if isinstance(value[1], str) else ""
        return f'<c r="{name}"{kind}><f>{value[0][1:]}</f><v>{value[1]}</v></c>'
    if not isinstance(value, str):
        return f'<c r="{name}"><v>{value}</v></c>'
    if value.startswith("#"):
        return f'<c r="{name}" t="e"><v>{value}</v></c>'
    if value.startswith("="):
        return f'<c r="{name}"><f>{value[1:]}</f><v/></c>'
    return f'<c r="{name}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'


def xlsx(path, settings="", **sheets):
    """A sheet is a list of rows, among which a dict gives single cells by their names."""
    names = "".join(
        f'<sheet name="{n}" sheetId="{i + 1}" r:id="{n}"/>' for i, n in enumerate(sheets)
    )
    links = "".join(
        f'<Relationship Id="{n}" Type="{_KIND}/worksheet" Target="worksheets/{n}.xml"/>'
        for n in sheets
    )
    root = f'<Relationship Id="a" Type="{_KIND}/officeDocument" Target="xl/workbook.xml"/>'
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("[Content_Types].xml", "<Types/>")
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        listing = f'<workbook xmlns:r="{_KIND}"><sheets>{names}</sheets>{settings}</workbook>'
        book.writestr("xl/workbook.xml", listing)
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        for name, rows in sheets.items():
            body = ""
            for number, row in enumerate(rows, start=1):
                if not isinstance(row, dict):
                    row = {f"{chr(65 + i)}{number}": cell for i, cell in enumerate(row)}
                body += f"<row>{''.join(_cell(*p) for p in row.items() if p[1] is not None)}</row>"
            sheet = f"<worksheet><sheetData>{body}</sheetData></worksheet>"
            book.writestr(f"xl/worksheets/{name}.xml", sheet)
    return path


def ods(path, rows):
    """One sheet, with errors as LibreOffice stores them, and a note a million rows down."""

    def cell(value):
        kind = 'office:value-type="string"'
        if not isinstance(value, str):
            kind = f'office:value-type="float" office:value="{value}"'
        elif value.startswith("#"):
            kind += ' table:formula="of:=1/0" office:string-value="" calcext:value-type="error"'
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    def table(name, body):
        return f'<table:table table:name="{name}">{body}</table:table>'

    lines = [f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows]
    gap = (
        '<table:table-row table:number-rows-repeated="1000000">'
        "<table:table-cell/></table:table-row>"
        '<table:table-row><table:table-cell table:number-columns-repeated="1000"/>'
        f"{cell('stray')}</table:table-row>"
    )
    note = f"<table:table-row>{cell('Synthetic')}</table:table-row>"
    body = table("data", "".join(lines)) + table("notes", note + gap)
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f"<office:document-content>{body}</office:document-content>")
    return path
