import subprocess
import sys


def test_the_table_shows_what_the_comparison_paper_found(root):
    command = [sys.executable, root / "examples" / "map_arma_arta.py"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    tables = {}
    for block in text.strip().split("\n\n")[1:]:
        title, *rows = block.splitlines()
        tables[title.split(":")[0]] = {
            row[:32].strip(): [float(cell.rstrip("%")) for cell in row[32:].split()] for row in rows
        }
    assert list(tables) == ["ARTA, Johnson SB", "ARTA, exponential", "MAP(2)", "MAP(3)"]
    cdf, low_lags, negative = 0, 1, 3
    for source in "MAP(2)", "MAP(3)":
        table = tables[source]
        assert max(table[f"{source}, EM"] + table[f"{source}, MOEA"]) < 0.01
        assert table["ARMA(3,1)"][low_lags] < 0.01 < table["ARTA(5), Johnson"][cdf]
        assert table["ARMA(3,1)"][negative] > 20
        dropped, zeroed = table["ARMA(3,1), negatives dropped"], table["ARMA(3,1), negatives as 0"]
        assert dropped[low_lags] > zeroed[low_lags]
    assert max(tables["ARTA, exponential"]["MAP(6), MOEA"]) < 0.04
    johnson = tables["ARTA, Johnson SB"]
    assert max(johnson["ARTA(5), Johnson"]) < 0.02 < johnson["MAP(5), MOEA"][low_lags]
    assert johnson["MAP(30), EM"][low_lags] < johnson["MAP(5), EM"][low_lags] / 3
