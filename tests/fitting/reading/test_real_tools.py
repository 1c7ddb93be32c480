"""The recipes in docs/traces.md, on the output of the tools themselves and against their counts."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import dpkt
import pytest

from phasestream_fitting import read_trace


def run(*command):
    if not shutil.which(str(command[0])):
        pytest.skip(f"{command[0]} is not installed")
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


@pytest.fixture
def recipe(doc_blocks):
    """Reads a file with the pattern that the page gives for its name."""

    def read(path):
        lines = "".join(doc_blocks("docs/traces.md", "sh")).splitlines()
        (words,) = (shlex.split(line) for line in lines if f" {path.name} " in line)
        return read_trace(path, pattern=words[4], sort="--sort" in words)

    return read


@pytest.fixture
def capture(tmp_path):
    """Twelve UDP flows, one of over a megabyte, and the length of each packet.

    Some packets have IP options or a bad checksum, and an ICMP error quotes another packet.
    """
    lengths = []
    with open(tmp_path / "capture.pcap", "wb") as file:
        writer = dpkt.pcap.Writer(file)

        def send(flow, **fields):
            packet = dpkt.ip.IP(src=bytes([192, 0, 2, flow]), dst=bytes([192, 0, 2, 99]), **fields)
            stamp = 1_709_539_200 + flow + len(lengths) / 1000
            writer.writepkt(dpkt.ethernet.Ethernet(data=packet), stamp)
            lengths.append(len(packet))
            return packet

        for flow in range(1, 13):
            size = 1400 if flow == 5 else 50 * flow
            datagram = dpkt.udp.UDP(sport=40_000, dport=4000, ulen=size + 8, data=bytes(size))
            odd = {2: {"sum": 1, "len": size + 28}, 3: {"hl": 6, "opts": b"\x94\x04\0\0"}}
            for _ in range(1000 if flow == 5 else 3):
                last = send(flow, p=17, data=datagram, **odd.get(flow, {}))
        send(13, p=1, data=dpkt.icmp.ICMP(type=3, code=3, data=bytes(4) + bytes(last)[:28]))
    return file.name, lengths


def test_the_tcpdump_recipe_takes_every_packet(tmp_path, capture, recipe):
    name, lengths = capture
    text = run("tcpdump", "-n", "-v", "-r", name)
    assert "bad cksum" in text
    assert "options (RA)" in text
    (tmp_path / "tcpdump.txt").write_text(text)
    trace = recipe(tmp_path / "tcpdump.txt")
    assert len(trace.values) + 1 == int(run("tcpdump", "--count", "-r", name).split()[0])
    assert trace.values[:, 1].tolist() == lengths[1:]
    assert not trace.warnings


@pytest.mark.parametrize(("flags", "error"), [((), 0.04), (("-N",), 0)])
def test_the_nfdump_recipe_takes_every_flow(tmp_path, capture, recipe, flags, error):
    (flows := tmp_path / "flows").mkdir()
    run("nfpcapd", "-r", capture[0], "-w", flows)
    (tmp_path / "nfdump.txt").write_text(run("nfdump", "-R", flows, "-o", "line", *flags))
    totals = dict(re.findall(r"^(\w+): (\d+)$", run("nfdump", "-R", flows, "-I"), re.M))
    trace = recipe(tmp_path / "nfdump.txt")
    assert len(trace.values) + 1 == int(totals["Flows"])
    first_flow = sum(capture[1][:3])
    assert trace.values[:, 1].sum() + first_flow == pytest.approx(int(totals["Bytes"]), rel=error)


def test_the_ns3_recipe_takes_every_tcp_packet(tmp_path, recipe):
    if not shutil.which("pkg-config") or subprocess.call(["pkg-config", "--exists", "ns3-core"]):
        pytest.skip("libns3-dev is not installed")
    modules = "applications", "internet", "point-to-point", "network", "core"
    source, program = Path(__file__).parent / "programs" / "ns3_tcp.cc", tmp_path / "tcp"
    run("g++", "-std=c++17", source, "-o", program, *(f"-lns3-{name}" for name in modules))
    packets, size = map(int, run(program, tmp_path / "ns3.tr").split())
    trace = recipe(tmp_path / "ns3.tr")
    assert len(trace.values) + 1 == packets > 1000
    assert 40 <= size - trace.values[:, 1].sum() <= 80  # the first row, a SYN
    assert not trace.warnings

    payloads = r"^\+ (?P<time>\S+) /NodeList/0/DeviceList/0/.*size=(?P<bytes>\d+)"
    some = read_trace(tmp_path / "ns3.tr", pattern=payloads)
    assert f"skips {packets - len(some.values) - 1:,} more" in some.warnings[0]
