"""Fixtures that the server's and the client's tests share. Every server is a real one."""

import contextlib
import shutil
import socket
import subprocess
import time
import urllib.request

import grpc
import numpy as np
import pytest

import phasestream as ps
from benchmarks.serving import ServerProcess, eventually, free_address
from phasestream.v1.variate_service_pb2_grpc import VariateServiceStub
from phasestream_server.server import serving_in_thread
from phasestream_server.settings import Settings

__all__ = [
    "certificates",
    "clock_server",
    "closed_port",
    "connect_stub",
    "folder",
    "own_folder",
    "serve",
    "server",
    "watched",
]

GAPS = ps.HyperErlang([0.7, 0.3], [2, 1], [4.0, 0.4])
MODELS = {
    "gaps": ps.GaussianModel([ps.Column("gap", GAPS, unit="s")], ps.Varma(ar=[0.9], ma=[-0.3])),
    "packets": ps.GaussianModel(
        [
            ps.Column("gap", GAPS, unit="s"),
            ps.Column("size", ps.Lognormal(6.0, 0.5), unit="B"),
            ps.Column("place", ps.Categorical([0.2, 0.8], labels=["Zürich", "Oslo"])),
        ],
        ps.Varma(ar=[[[0.6, 0.2, 0.0], [0.0, 0.5, 0.1], [0.0, 0.0, 0.8]]], covariance=np.eye(3)),
    ),
    "map": ps.MarkovianArrivalProcess([[-5.1, 0.1], [0.02, -0.52]], [[5.0, 0.0], [0.0, 0.5]]),
}
# Open from 08:00 to 16:00, with 60 customers an hour: every day, and for one day only.
HOURS = {
    "rates": [0, 60, 0],
    "times": [0, "08:00", "16:00"],
    "per": "1h",
    "inner": MODELS["packets"],
}
CLOCKS = {
    "shop": ps.Clock(**HOURS, period="day", start="06:00"),
    "sale": ps.Clock(**HOURS, end="1d", then="stop"),
}
OTHER = ps.GaussianModel([ps.Column("gap", ps.Exponential(3.0))])


def settled(read):
    """What `read` returns once it has stopped changing."""

    def unchanged():
        before = read()
        time.sleep(0.25)
        return read() == before and before

    return eventually(unchanged)


def rows_of(batches):
    return np.concatenate([np.array(b.values).reshape(-1, b.columns) for b in batches])


def streamed(stub, request):
    return [reply.batch for reply in stub.StreamVariates(request, timeout=60)]


@contextlib.contextmanager
def refused(code, text=""):
    with pytest.raises(grpc.RpcError) as caught:
        yield
    assert (caught.value.code().name, text in caught.value.details()) == (code, True), caught.value


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    """The MODELS as files. Tests leave it as it is."""
    path = tmp_path_factory.mktemp("models")
    for name, model in MODELS.items():
        model.save(path / f"{name}.json")
    return path


@pytest.fixture
def own_folder(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "models")


@pytest.fixture(scope="session")
def server(folder):
    """The address of a server with default settings, in another process."""
    with ServerProcess(folder) as running:
        yield running.address
        assert '"level": "error"' not in running.log


@pytest.fixture(scope="module")
def clock_server(tmp_path_factory):
    """The address of a server with the CLOCKS and the MODELS."""
    path = tmp_path_factory.mktemp("clocks")
    for name, model in (CLOCKS | MODELS).items():
        model.save(path / f"{name}.json")
    with serving_in_thread(Settings(models_dir=path, listen="127.0.0.1:0")) as address:
        yield address


@pytest.fixture
def serve(folder):
    """serve(max_streams=2) starts a server in a thread, and gives its address."""
    with contextlib.ExitStack() as stack:

        def start(**settings):
            settings = Settings(**{"models_dir": folder, "listen": "127.0.0.1:0", **settings})
            return stack.enter_context(serving_in_thread(settings))

        yield start


@pytest.fixture
def connect_stub(serve):
    """A stub with a small window, so that a stream which is not read soon stalls."""
    with contextlib.ExitStack() as stack:

        def connect(address):
            channel = grpc.insecure_channel(address, [("grpc.http2.bdp_probe", 0)])
            return VariateServiceStub(stack.enter_context(channel))

        yield connect


@pytest.fixture
def watched(serve):
    """Starts a server. Gives its address, and a function that reads one of its metrics."""

    def start(**settings):
        address = free_address()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def metric(name):
            lines = direct.open(f"http://{address}/metrics").read().decode().splitlines()
            return float(dict(line.rsplit(" ", 1) for line in lines)[f"phasestream_{name}"])

        return serve(metrics_listen=address, **settings), metric

    return start


@pytest.fixture
def closed_port():
    """An address that is held, but where nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A folder with NAME.pem and NAME.key for server, client and stranger, and a token."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    path = tmp_path_factory.mktemp("tls")
    for name in ("server", "client", "stranger"):
        command = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 "
            f"-subj /CN={name} -addext subjectAltName=IP:127.0.0.1 "
            f"-keyout {name}.key -out {name}.pem"
        )
        subprocess.run(command.split(), cwd=path, check=True, capture_output=True)
    (path / "token").write_text("only-for-this-test\r\n")
    (path / "wrong-token").write_text("only-for-this-tesT\n")
    return path
