"""Finds a text's encoding, and gives the text as UTF-8 in blocks of whole lines."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass

from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.source import Source, check_line, count_lines
from phasestream_fitting.trace import TraceError, folded

BLOCK_BYTES = 2 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "koi8-r", "cp874"]
_RARE_PAGES = ["cp850", "cp866", "mac-roman", "iso8859-2", "iso8859-5", "iso8859-15", "euc_jp"]
_COLOUR = re.compile(rb"\x1b\[[0-9;]*[mK]")  # in output that was meant for a terminal
_STRAY = "phasestream.stray"


def _stray_byte(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = bytes(error.object[error.start : error.start + 1])
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error(_STRAY, _stray_byte)


@dataclass(frozen=True)
class Text:
    source: Source
    encoding: str
    errors: str = "strict"
    notes: tuple[str, ...] = ()

    def start(self) -> bytes:
        """The first whole lines: a block's worth, or all."""
        start = b""
        for block in self.blocks():
            start += block
            if len(start) > BLOCK_BYTES // 2:
                break
        return start or b"\n"

    def blocks(self) -> Iterator[bytes]:
        """Each block ends with a line feed, the only line end left. One reader at a time."""
        decoder = codecs.getincrementaldecoder(self.encoding)(self.errors)
        self.source.file.seek(0)
        rest, lines = b"", 0
        while True:
            raw = self.source.file.read(BLOCK_BYTES)
            is_last = len(raw) < BLOCK_BYTES
            if self.encoding == "utf-8" and raw.isascii() and not decoder.getstate()[0]:
                block = rest + raw
            else:
                try:
                    block = rest + decoder.decode(raw, is_last).replace("\ufeff", "").encode()
                except UnicodeError as error:
                    read = getattr(error, "object", b"")[: getattr(error, "start", 0)]
                    line = lines + 1 + (read.count(b"\n") if isinstance(read, bytes) else 0)
                    raise TraceError(
                        f"{self.source.name} line {line} is not valid {self.encoding}; "
                        "name the right encoding with --encoding"
                    ) from None
            end = len(block)
            if not is_last:  # a last CR may be the first half of a line end
                end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, end - 1)) + 1
            block, rest = block[:end], block[end:]
            check_line(self.source.name, len(rest))
            if b"\r" in block:
                block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if b"\x1b" in block:
                block = _COLOUR.sub(b"", block)
            if block:
                lines += count_lines(block)
                yield block if block.endswith(b"\n") else block + b"\n"
            if is_last:
                return


def as_text(source: Source, options: Options) -> Text:
    start = source.start(4096)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "")
    if start.startswith(codecs.BOM_UTF8):
        return Text(source, "utf-8", _STRAY)
    if encoding or options.encoding:
        return Text(source, encoding or options.encoding)
    for zeros, others, name in ((start[1::2], start[::2], "le"), (start[::2], start[1::2], "be")):
        if zeros.count(0) > 0.6 * len(zeros) and others.count(0) < 0.05 * len(others):
            return Text(source, f"utf-16-{name}")
    if len(re.findall(rb"[\0-\x08\x0e-\x19\x1c-\x1f]", start)) > 0.04 * len(start) + 4:
        raise TraceError(
            f"{source.name} is neither text nor a known format (.npy, Parquet, .xlsx, .mat, "
            "pcap); export it as CSV"
        )
    foreign = _foreign_text(source)
    if not foreign:
        return Text(source, "utf-8")
    encoding = _code_page(foreign, options)
    if encoding == "utf-8":
        return Text(source, encoding, _STRAY, ("read bytes that are not UTF-8 as cp1252",))
    return Text(source, encoding, _STRAY, (f"not UTF-8; read it as {encoding} (see --encoding)",))


def _foreign_text(source: Source) -> bytes:
    """Nothing if the source is UTF-8; otherwise a sample of its fields that are not ASCII."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    source.file.seek(0)
    fields: dict[bytes, None] = {}
    while True:
        raw = source.file.read(BLOCK_BYTES)
        if raw.isascii() and not decoder.getstate()[0]:
            if not raw:
                return b""
            continue
        first = re.search(rb"[\x80-\xff]", raw)
        start = max(0, first.start() - 200) if first else 0
        if len(fields) < 500:
            fields |= _foreign_fields(raw[start : start + 50_000])
        try:
            decoder.decode(raw, not raw)
        except UnicodeDecodeError as error:
            fields |= _foreign_fields(error.object[max(0, error.start - 200) : error.start + 200])
            return b"\n".join(fields)


def _foreign_fields(raw: bytes) -> dict[bytes, None]:
    return dict.fromkeys(f for f in re.split(rb'[\r\n,;\t"]', raw) if not f.isascii())


def _code_page(foreign: bytes, options: Options) -> str:
    wanted = [folded(name) for name in options.references if not name.isascii()]
    for page in ("utf-8", *_CODE_PAGES, *_RARE_PAGES) if wanted else ():
        if all(name in folded(foreign.decode(page, _STRAY)) for name in wanted):
            return page  # the one in which the file has the columns that the user names
    lenient = foreign.decode("utf-8", "replace")
    stray = lenient.count("\ufffd")
    if sum(not c.isascii() for c in lenient) - stray >= stray:
        return "utf-8"
    import chardet

    found = chardet.detect(foreign, include_encodings=_CODE_PAGES, no_match_encoding="cp1252")
    return codecs.lookup(found["encoding"] or "cp1252").name
