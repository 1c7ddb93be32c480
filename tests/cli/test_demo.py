def test_demo_shows_that_the_model_loses_like_the_trace_and_independence_does_not(cli):
    text = cli("demo").stdout
    assert "synthetic" in text
    assert "The fit chose " in text
    rows = [line.replace("%", "").split()[2:] for line in text.splitlines() if "%" in line]
    assert len(rows) == 3
    for trace, model, independent in (map(float, row) for row in rows):
        assert trace / 1.5 < model < trace * 1.5
        assert independent < trace / 10
