"""From the bytes of a file to its text, and the names of formats that are not text."""

import codecs
import re
from typing import Any

WESTERN = "Windows-1252"
_OR_WESTERN = "catmod-windows-1252"  # a file edited twice may mix it with UTF-8
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_SCRIPTS = {
    "cp932": "Shift-JIS",
    "euc_jp": "EUC-JP",
    "gb18030": "GB18030",
    "big5": "Big5",
    "cp949": "EUC-KR",
    "cp1251": "Windows-1251",
    "cp1253": "Windows-1253",
}
_USUAL_WORDS = re.compile("(?i)年月日|日期|[风風]速|降水|[站地][点點名号]|일시|지점|풍속|дата|ημερ")
_UNREAD = {
    rb"(?s).{0,40}BUFR...[\x02-\x04]": "BUFR",
    rb"GRIB...[\x00-\xff]": "GRIB",
    rb"CDF[\x01\x02\x05]|\x89HDF": "NetCDF or HDF5",
    rb"\x0e\x03\x13\x01": "HDF4",
    rb"II[*+]\0|MM\0[*+]": "GeoTIFF",
    rb"(?i)ncols\s+\d+\s+nrows": "an Esri ASCII grid",
    rb"\0\0\x27\x0a": "a shapefile",
    rb"SQLite format 3": "SQLite or a GeoPackage",
    rb"ARROW1|FEA1": "Feather",
    rb"MATLAB \d": "a MATLAB file",
    rb"RD[XA]\d\n|X\n\0\0\0": "an R data file",
    rb"\x93NUMPY": "a NumPy array",
    rb"%PDF": "PDF",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"(?s).{257}ustar": "a tar archive",
    rb"(?i)\s*<(!doctype html|html)": "a web page",
    rb"\s*<(\?xml|kml)": "XML",
    rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:': "JSON",
}


def _as_western(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WESTERN, _as_western)


def format_name(start: bytes) -> str | None:
    """The format of a file that opens with these bytes, if it is a known one and not a table."""
    start = start.removeprefix(codecs.BOM_UTF8)
    return next((name for mark, name in _UNREAD.items() if re.match(mark, start)), None)


def codec_of(raw: bytes) -> tuple[str, str, str]:
    """The codec and error handler for some text, and its encoding's name if that is inferred."""
    if wide := next((name for mark, name in _BOMS.items() if raw.startswith(mark)), None):
        return wide, "replace", ""
    if raw[:200].count(0) > len(raw[:200]) / 3:
        return "utf-16-le" if raw[0] else "utf-16-be", "replace", ""
    try:
        if not raw.isascii():
            codecs.getincrementaldecoder("utf-8")().decode(raw)  # a sample may end in mid-letter
            if raw[-1] > 127 and len(raw) < 1 << 12:
                raw.decode()
    except UnicodeDecodeError:
        if codec := _other_script(raw):
            return codec, "replace", _OTHER_SCRIPTS[codec]
        return "utf-8-sig", _OR_WESTERN, WESTERN
    return "utf-8-sig", _OR_WESTERN, ""


def _other_script(raw: bytes) -> str | None:
    """In Western text accents stand among plain letters. Other scripts fill whole words."""
    lines = dict.fromkeys(line for line in raw[: 1 << 18].splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:200])
    words = re.findall(rb"[\x80-\xff][\x40-\xff]*|[A-Za-z]+[\x80-\xff][\x40-\xff]*", sample)
    letters = b"".join(words)
    high = sum(byte > 127 for byte in letters)
    if high < max(4, len(letters) / 2) or len(letters) < 2 * len(words):
        return None
    from charset_normalizer import from_bytes

    texts = {codec: sample.decode(codec, "replace") for codec in _OTHER_SCRIPTS}
    whole = [codec for codec, text in texts.items() if "\ufffd" not in text[:-1]]
    if worded := [codec for codec in whole if _USUAL_WORDS.search(texts[codec])]:
        return worded[0]
    if sum(byte >= 0xDC for byte in letters) > 0.7 * len(letters):  # an alphabet's small letters
        whole = [codec for codec in whole if codec.startswith("cp125")] or whole
    best = from_bytes(sample, cp_isolation=whole, threshold=0.5).best() if whole else None
    return best.encoding if best and best.encoding in whole else next(iter(whole), None)


def decode(raw: bytes) -> tuple[str, str]:
    """The text, with plain line ends, and the name of its encoding if that had to be inferred."""
    codec, errors, inferred = codec_of(raw)
    text = raw.decode(codec, errors)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a\0\n"), inferred
