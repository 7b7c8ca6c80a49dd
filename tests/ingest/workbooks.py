"""Writes one table of formatted cells in each workbook format."""

import io
import struct
import zipfile
from dataclasses import dataclass
from xml.sax.saxutils import escape

import xlsxwriter
import xlwt

ERROR_CODES = {"#DIV/0!": 7, "#REF!": 23, "#N/A": 42}


@dataclass(frozen=True)
class Shown:
    value: float
    format: str


def zip_of(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def rewrite_sheet(content, change):
    """Return an XLSX file with `change` applied to the XML of its first sheet."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    return zip_of(parts | {sheet: change(parts[sheet].decode())})


def cells_of(rows):
    return ((line, at, cell) for line, row in enumerate(rows) for at, cell in enumerate(row) if cell is not None)


def xlsx(hidden=(), **sheets):
    """A text that starts with = is a formula with no result, and a pair is a formula with one."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as writer:
        for name, rows in sheets.items():
            sheet = writer.add_worksheet(name)
            sheet.hide() if name in hidden else sheet.activate()
            for line, at, cell in cells_of(rows):
                if isinstance(cell, Shown):
                    sheet.write(line, at, cell.value, writer.add_format({"num_format": cell.format}))
                elif isinstance(cell, tuple):
                    sheet.write_formula(line, at, cell[0], None, cell[1])
                elif cell in ERROR_CODES:
                    sheet.write_formula(line, at, "=1/0", None, cell)
                else:
                    sheet.write(line, at, cell)
    return file.getvalue()


def xls(hidden=(), **sheets):
    writer, file = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = writer.add_sheet(name)
        sheet.visibility = int(name in hidden)
        for line, at, cell in cells_of(rows):
            if isinstance(cell, Shown):
                sheet.write(line, at, cell.value, xlwt.easyxf(num_format_str=cell.format))
            elif cell in ERROR_CODES:
                sheet.row(line).set_cell_error(at, ERROR_CODES[cell])
            else:
                sheet.write(line, at, xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell)
    writer.save(file)
    return file.getvalue()


def _record(kind, content=b""):
    def seven_bits(number):
        return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + seven_bits(number >> 7)

    return seven_bits(kind) + seven_bits(len(content)) + content


def _wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(hidden=(), **sheets):
    """The fewest records of MS-XLSB that make a workbook."""
    formats, parts, links, listed = ["General"], {}, "", b""
    for number, (name, rows) in enumerate(sheets.items(), 1):
        records = _record(148, struct.pack("<4I", 0, len(rows) - 1, 0, max(map(len, rows)) - 1)) + _record(145)
        for line, at, cell in cells_of(rows):
            records += _record(0, struct.pack("<I", line) + bytes(13))
            if isinstance(cell, Shown):
                formats.append(cell.format)
                records += _record(5, struct.pack("<IId", at, len(formats) - 1, cell.value))
            elif cell in ERROR_CODES:
                records += _record(3, struct.pack("<IIB", at, 0, ERROR_CODES[cell]))
            elif isinstance(cell, str):
                records += _record(6, struct.pack("<II", at, 0) + _wide(cell))
            else:
                records += _record(5, struct.pack("<IId", at, 0, cell))
        parts[f"xl/worksheets/sheet{number}.bin"] = records + _record(146)
        links += f'<Relationship Id="r{number}" Type="x/worksheet" Target="worksheets/sheet{number}.bin"/>'
        listed += _record(156, struct.pack("<II", name in hidden, number) + _wide(f"r{number}") + _wide(name))
    count = struct.pack("<I", len(formats))
    codes = b"".join(_record(44, struct.pack("<H", 164 + at) + _wide(code)) for at, code in enumerate(formats))
    styles = b"".join(_record(47, struct.pack("<HH", 0, 164 + at) + bytes(12)) for at in range(len(formats)))
    links += '<Relationship Id="s" Type="x/styles" Target="styles.bin"/>'
    root = '<Relationships><Relationship Id="w" Type="{}" Target="xl/workbook.bin"/></Relationships>'
    return zip_of(
        parts
        | {
            "_rels/.rels": root.format(
                "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
            ),
            "xl/workbook.bin": listed + _record(144) + _record(132),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{links}</Relationships>",
            "xl/styles.bin": _record(615, count) + codes + _record(616) + _record(617, count) + styles + _record(618),
        }
    )


_ODS_FORMATS = {
    "0.00%": ("percentage", "<number:number/><number:text>%</number:text>"),
    '0.00"%"': ("number", "<number:number/><number:text>%</number:text>"),
    '0" bp"': ("number", "<number:number/><number:text> bp</number:text>"),
    "#,##0,": ("number", '<number:number number:display-factor="1000"/>'),
    "[$$-409]#,##0": ("currency", "<number:currency-symbol>$</number:currency-symbol><number:number/>"),
    "#,##0 [$JPY]": ("currency", "<number:number/><number:currency-symbol>JPY</number:currency-symbol>"),
    '0"M"': ("number", "<number:number/><number:text>M</number:text>"),
}


def _ods_cell(cell):
    if cell is None:
        return "<table:table-cell/>"
    if isinstance(cell, Shown):
        style = list(_ODS_FORMATS).index(cell.format)
        kind = "float" if style else "percentage"
        return f'<table:table-cell table:style-name="c{style}" office:value-type="{kind}" office:value="{cell.value}"/>'
    if not isinstance(cell, str):
        return f'<table:table-cell office:value-type="float" office:value="{cell}"/>'
    if cell.startswith("="):
        return f'<table:table-cell table:formula="of:{cell}"/>'
    error = ' table:formula="of:=1/0" office:string-value=""' if cell in ERROR_CODES else ""
    return f'<table:table-cell office:value-type="string"{error}><text:p>{escape(cell)}</text:p></table:table-cell>'


def ods(hidden=(), **sheets):
    spaces = {"office": "office", "table": "table", "text": "text", "style": "style", "number": "datastyle"}
    declared = " ".join(f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{end}:1.0"' for key, end in spaces.items())
    styles = '<style:style style:name="hidden"><style:table-properties table:display="false"/></style:style>'
    for at, (kind, parts) in enumerate(_ODS_FORMATS.values()):
        styles += f'<number:{kind}-style style:name="n{at}">{parts}</number:{kind}-style>'
        styles += f'<style:style style:name="c{at}" style:family="table-cell" style:data-style-name="n{at}"/>'
    tables = "".join(
        f'<table:table table:name="{name}" table:style-name="{"hidden" if name in hidden else "shown"}">'
        + "".join(f"<table:table-row>{''.join(map(_ods_cell, row))}</table:table-row>" for row in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    content = (
        f"<office:document-content {declared}><office:automatic-styles>{styles}</office:automatic-styles>"
        f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body></office:document-content>"
    )
    media_type = "application/vnd.oasis.opendocument.spreadsheet"
    return zip_of({"mimetype": media_type, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})
