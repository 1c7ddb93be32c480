import re
import subprocess
import sys

import numpy as np
import pytest

import phasestream as ps
from phasestream.marginals.file_form import FAMILIES
from phasestream_fitting.synthetic import bursty_packets
from tests.serving import free_address


@pytest.mark.parametrize("page", ["docs/model-file.md", "docs/reproducibility.md"])
def test_python_examples_run(doc_blocks, tmp_path, page):
    script = "\n".join(doc_blocks(page, "python"))
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0


def test_the_model_file_loads_and_every_family_is_listed(doc_blocks, root):
    (text,) = doc_blocks("docs/model-file.md", "json")
    assert ps.loads(text).process == "CHEP(3,1,1)"
    page = (root / "docs/model-file.md").read_text(encoding="utf-8")
    assert all(f"`{family}`" in page for family in FAMILIES)


def test_the_readme_and_the_choice_of_a_model_run_on_a_users_trace(doc_blocks, tmp_path):
    gaps, sizes = bursty_packets(1400, seed=1).T
    table = np.column_stack([np.cumsum(gaps), sizes])
    np.savetxt(tmp_path / "trace.csv", table, "%.6f,%d", header="time,size", comments="")
    (tmp_path / "use.py").write_text(
        doc_blocks("README.md", "python")[0].replace("127.0.0.1:50051", address := free_address())
        + "assert block.shape == (100_000, 2)\n"
    )
    commands = doc_blocks("README.md", "sh")[0] + doc_blocks("docs/choosing-a-model.md", "sh")[0]
    script = (
        f"export PHASESTREAM_LISTEN={address}; trap 'kill $!; wait' EXIT\n"
        f"{commands.replace('127.0.0.1:50051', address)}python use.py"
    )
    subprocess.run(["bash", "-ec", script], cwd=tmp_path, check=True, timeout=300)
    assert np.array_equal(
        np.load(tmp_path / "rows.npy"), ps.load(tmp_path / "models/mine.json").sample(10**6, seed=1)
    )
    assert (tmp_path / "report.html").stat().st_size > 10_000


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


def test_links_and_module_paths_in_the_manual_exist(root):
    for page in root / "README.md", *(root / "docs").glob("*.md"):
        text = prose(page)
        for name, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", text):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name} links to {name}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {name}#{anchor}"
        for path in re.findall(r"`((?:core|fitting|examples|tests|deploy)/[\w/.]+)`", text):
            assert (root / path).exists(), f"{page.name} names {path}"
