"""The addresses, ports and protocol of a captured frame, decoded by dpkt."""

import functools
import ipaddress
import struct
from typing import Any

import dpkt

# Source, destination, their ports, and the protocol; None where a frame has no such thing.
Flow = tuple[str | None, str | None, int | None, int | None, str | None]

_WITH_PORTS = (6, 17, 33, 132, 136)  # TCP, UDP, DCCP, SCTP and UDP-Lite all begin with them


def _ip(frame: bytes) -> Any:
    return (dpkt.ip6.IP6 if frame[0] >> 4 == 6 else dpkt.ip.IP)(frame)


def _ppp(frame: bytes) -> Any:
    """ns-3 leaves out the two constant bytes with which a frame begins."""
    return dpkt.ppp.PPP(b"\xff\x03" + frame.removeprefix(b"\xff\x03"))


def _cooked(kind: int, start: int, frame: bytes) -> Any:
    """Linux's own header names what follows as Ethernet does, which may be VLAN tags or MPLS."""
    return dpkt.ethernet.Ethernet(bytes(12) + frame[kind : kind + 2] + frame[start:])


_LINKS = {  # by their numbers in pcap
    **dict.fromkeys((0, 108), dpkt.loopback.Loopback),
    1: dpkt.ethernet.Ethernet,
    **dict.fromkeys((9, 50), _ppp),
    **dict.fromkeys((12, 14, 101, 228, 229), _ip),
    113: functools.partial(_cooked, 14, 16),
    276: functools.partial(_cooked, 0, 20),
}


def is_known(link: int) -> bool:
    return link in _LINKS


@functools.lru_cache(maxsize=2**16)
def _address(packed: bytes) -> str:
    return packed.hex(":") if len(packed) == 6 else str(ipaddress.ip_address(packed))


def flow(frame: bytes, link: int) -> Flow:
    """Those of the outermost IP packet. A frame without one has its hardware addresses."""
    try:
        outer = layer = _LINKS[link](frame)
    except (dpkt.Error, struct.error, LookupError, AttributeError, ValueError, RecursionError):
        return None, None, None, None, None  # cut off, or malformed
    while not isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):
        if not isinstance(layer.data, dpkt.Packet):
            name = "other" if layer is outer else type(layer).__name__.lower()
            if link == 1:
                return _address(outer.src), _address(outer.dst), None, None, name
            return None, None, None, None, name
        layer = layer.data
    number, ports = getattr(layer, "p", 50), (None, None)  # dpkt gives none after IPv6's ESP
    fragment = getattr(layer, "extension_hdrs", {}).get(44)
    is_first = not (fragment.frag_off if fragment else getattr(layer, "offset", 0))
    if hasattr(layer.data, "sport") and is_first:
        ports = layer.data.sport, layer.data.dport
    elif number in _WITH_PORTS and is_first and len(layer.data) >= 4:  # cut off within the header
        ports = struct.unpack_from(">HH", bytes(layer.data))
    name = dpkt.ip.get_ip_proto_name(number) or str(number)
    return _address(layer.src), _address(layer.dst), *ports, name.lower()
