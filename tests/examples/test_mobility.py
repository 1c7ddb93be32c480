import subprocess
import sys


def test_fitted_users_load_the_routers_more_like_the_traces_than_independent_ones(root):
    command = [sys.executable, root / "examples" / "mobility.py", "--replications", "20"]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    assert "synthetic visits of 501 users to 14 buildings" in lines[0]
    assert lines[-2].startswith("mean")
    again, small, large, default, independent = map(float, lines[-2].split()[1:])
    assert again < independent / 3
    assert max(small, large, default) < independent
    assert min(large, default) < independent / 2
