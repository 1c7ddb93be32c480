import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent
TRACES = Path(os.environ.get("PHASESTREAM_TRACES", ROOT.parent / "shared" / "traces"))
NO_TRACES = "the public traces are absent; set PHASESTREAM_TRACES to their folder"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# Commands that the tests start find this environment's `phasestream` and `python` first.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share fixtures, and the simulators' share builds: each stays on one worker."""
    for item in items:
        file = item.path.relative_to(ROOT / "tests")
        group = "simulators" if file.parts[0] == "simulators" else "-".join(file.parts)
        item.add_marker(pytest.mark.xdist_group(group))


def may_skip_in_ci(item, report):
    """The traces are no part of a clone. But a folder that was named must exist."""
    if NO_TRACES in str(report.longrepr):
        return "PHASESTREAM_TRACES" not in os.environ
    return item.get_closest_marker("may_skip")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI") and not may_skip_in_ci(item, report):
        report.outcome = "failed"
        report.longrepr = f"a test may not skip in CI: {report.longrepr}"
    return report


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    if count := sum(NO_TRACES in str(report.longrepr) for report in skipped):
        terminalreporter.write_line(f"{count} skipped because {NO_TRACES}", yellow=True)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def traces():
    """The folder of public traces."""
    if not TRACES.is_dir():
        pytest.skip(NO_TRACES)
    return TRACES.resolve()


@pytest.fixture(scope="session")
def doc_blocks():
    """doc_blocks("docs/maps.md", "python") lists that page's fenced Python blocks."""

    def blocks(page, language):
        text = (ROOT / page).read_text(encoding="utf-8")
        found = re.findall(rf"^```{re.escape(language)}\n(.*?)^```$", text, re.M | re.S)
        assert found, f"{page} has no {language} block"
        return found

    return blocks


@pytest.fixture(scope="session")
def cli():
    """Runs `phasestream` in a process of its own, and by default insists that it succeeds."""

    def run(*words, check=True, **options):
        command = [sys.executable, "-m", "phasestream_cli", *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert not check or done.returncode == 0, done.stderr
        return done

    return run
