"""Packet captures in the pcap and pcapng formats: each packet's time and length on the wire.

The record headers are read here, as capture libraries give stamps as floats and the captured
length, which lose nanoseconds and whatever a snapshot length cut off. The frames themselves are
decoded only if a column of theirs is wanted.
"""

import contextlib
import dataclasses
import struct
from array import array
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from phasestream_fitting.reading.formats.arrays import as_cells
from phasestream_fitting.reading.options import Options
from phasestream_fitting.reading.source import Source, check_rows
from phasestream_fitting.reading.table import Cells, Table, damage_reported, held_table
from phasestream_fitting.trace import TraceError

Packet = tuple[int, int, int]  # nanoseconds since 1970, length on the wire, interface
Visit = Callable[[int, int, int], None]  # is given a frame's position, size and type of link

_FLOW_COLUMNS = {
    "source": pa.string(),
    "destination": pa.string(),
    "source_port": pa.int32(),
    "destination_port": pa.int32(),
    "protocol": pa.string(),
    "flow": pa.string(),  # one direction of all five
}
_ALIASES = {"src": 3, "dst": 4, "sport": 5, "src port": 5, "dport": 6, "dst port": 6, "proto": 7}
_HEADER_BYTES = 256  # of a frame, which hold its addresses and ports

# For each signature: byte order, nanoseconds in a tick, and bytes in a record's header.
PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1000, 16),
    b"\xa1\xb2\xc3\xd4": (">", 1000, 16),
    b"\x4d\x3c\xb2\xa1": ("<", 1, 16),
    b"\xa1\xb2\x3c\x4d": (">", 1, 16),
    b"\x34\xcd\xb2\xa1": ("<", 1000, 24),
    b"\xa1\xb2\xcd\x34": (">", 1000, 24),
}
PCAPNG = b"\x0a\x0d\x0d\x0a"
BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6  # block types
_RESOLUTION, _OFFSET = 9, 14  # options of an interface
_NO_TIME = -(2**63)


def _pcap(source: Source, visit: Visit | None = None) -> Iterator[Packet]:
    order, tick, size = PCAP[source.start(24)[:4]]
    header = struct.Struct(f"{order}4I{size - 16}x")
    link = struct.unpack_from(order + "I", source.start(24).ljust(24), 20)[0] & 0xFFFF
    position, read, seek = 24, source.file.read, source.file.seek
    while position < source.size:
        seek(position)
        if position + size > source.size:
            raise EOFError
        seconds, ticks, captured, length = header.unpack(read(size))
        position += size + captured
        if position > source.size or ticks * tick > 10**9:
            raise EOFError
        if visit:
            visit(position - captured, captured, link)
        yield seconds * 10**9 + ticks * tick, length, 0


def _clock(options: bytes, order: str) -> tuple[int, int]:
    """An interface's ticks in a second, and the seconds to add to its stamps."""
    rate, offset, position = 10**6, 0, 0
    while position + 4 <= len(options):
        code, length = struct.unpack_from(order + "HH", options, position)
        if code == _RESOLUTION:
            power = options[position + 4]
            rate = 2 ** (power - 128) if power >= 128 else 10**power
        elif code == _OFFSET:
            offset = struct.unpack_from(order + "q", options, position + 4)[0]
        position += 4 + (length + 3) // 4 * 4
    return rate, offset


def _pcapng(source: Source, visit: Visit | None = None) -> Iterator[Packet]:
    position, order, interfaces = 0, "<", list[tuple[int, int, int]]()
    while position < source.size:
        source.file.seek(position)
        block = source.file.read(28)
        if len(block) < 12:
            raise EOFError
        if block.startswith(PCAPNG):  # a new section, with interfaces of its own
            order, interfaces = BYTE_ORDERS.get(block[8:12], order), []
        kind, size = struct.unpack_from(order + "II", block)
        if size < 12 or size % 4 or position + size > source.size:
            raise EOFError
        if kind == _INTERFACE:
            source.file.seek(position + 16)
            link = struct.unpack_from(order + "H", block, 8)[0]
            interfaces.append((*_clock(source.file.read(max(size - 20, 0)), order), link))
        elif kind in (_PACKET, _OLD_PACKET):
            layout = "8x5I" if kind == _PACKET else "8xH2x4I"
            interface, high, low, captured, length = struct.unpack(order + layout, block)
            if interface >= len(interfaces):
                raise EOFError
            rate, offset, link = interfaces[interface]
            if visit:
                visit(position + 28, captured, link)
            yield (high << 32 | low) * 10**9 // rate + offset * 10**9, length, interface
        elif kind == _SIMPLE_PACKET:
            if visit:
                visit(position + 12, size - 16, interfaces[0][2] if interfaces else 1)
            yield _NO_TIME, struct.unpack_from(order + "I", block, 8)[0], 0
        position += size


def _flows(source: Source, rows: int) -> list[pa.ChunkedArray]:
    """The columns that come from the frames. Packets of one flow share their entry."""
    from phasestream_fitting.reading.formats import packet_headers

    flows: dict[packet_headers.Flow, int] = {(None,) * 5: 0}
    codes = array("i")

    def visit(position: int, size: int, link: int) -> None:
        if not packet_headers.is_known(link):
            raise TraceError(
                f"{source.name} has frames of link type {link}, whose addresses are not read; "
                "filter it with tcpdump or tshark, or export the fields as CSV"
            )
        source.file.seek(position)
        found = packet_headers.flow(source.file.read(min(max(size, 0), _HEADER_BYTES)), link)
        codes.append(flows.setdefault(found, len(flows)))

    with contextlib.suppress(EOFError):  # reported with the packet's other columns
        for _ in (_pcapng if source.start(4) == PCAPNG else _pcap)(source, visit):
            pass
    codes.extend([0] * (rows - len(codes)))
    names = ["{4} {0}:{2} > {1}:{3}".format(*flow).replace(":None", "") for flow in flows]
    names[0] = "undecoded"
    columns = zip([*zip(*flows, strict=True), names], _FLOW_COLUMNS.values(), strict=True)
    return [as_cells(pa.array(cells, kind).take(np.asarray(codes))) for cells, kind in columns]


def capture_table(source: Source, options: Options) -> Table:
    is_new = source.start(4) == PCAPNG
    form = "a pcapng capture" if is_new else "a pcap capture"
    numbers = array("q")
    broken = []
    with damage_reported(source.name, form):
        try:
            for count, packet in enumerate(_pcapng(source) if is_new else _pcap(source), 1):
                numbers.extend(packet)
                if count > options.max_rows:
                    check_rows(source.name, count, options)
        except EOFError:
            broken = [len(numbers) // 3]
            numbers.extend((_NO_TIME, 0, 0))
    if not numbers:
        raise TraceError(f"{source.name} holds no packets")
    times, lengths, interfaces = np.frombuffer(numbers, dtype=np.int64).reshape(-1, 3).T
    stamps = pa.array(times, pa.timestamp("ns", "UTC"), mask=times == _NO_TIME)
    columns = [as_cells(column) for column in (stamps, lengths, interfaces)]
    table = held_table(source.name, form, ["time", "length", "interface"], columns)

    def fetch(wanted: Sequence[int]) -> Cells:
        found = columns + (_flows(source, len(times)) if max(wanted) >= len(columns) else [])
        damage = "the capture is cut off or damaged from here on"
        return Cells({i: found[i] for i in wanted}, lambda row: f"packet {row + 1}", broken, damage)

    return dataclasses.replace(
        table,
        names=[*table.names, *_FLOW_COLUMNS],
        head=[*table.head, *(pa.chunked_array([], kind) for kind in _FLOW_COLUMNS.values())],
        fetch=fetch,
        units={1: "bytes"},
        aliases=_ALIASES,
        usual=(0, 1),
    )
