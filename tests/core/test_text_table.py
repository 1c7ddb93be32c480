from phasestream.text_table import text_table


def test_cells_line_up_with_wide_and_combining_characters_and_cannot_steer_a_terminal():
    rows = [["name", "n"], ["長さ", "10"], ["e\u0301", "\x1b"]]
    assert text_table(rows).splitlines() == ["name     n", "長さ    10", "e\u0301     \\x1b"]
