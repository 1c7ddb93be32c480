from docs.generate import api


def test_the_reference_is_current():
    assert api.PAGE.read_text(encoding="utf-8") == api.page(), "run `make api`"


def test_the_reference_gives_signatures_members_and_inherited_fields():
    page = api.page()
    assert "fractional(hurst: float, *, max_lag: int = 100000) -> Varma" in page
    assert "- `take(rows: int) -> Floats`: The next rows" in page
    assert "`zero_probability: float" in page.partition("### `Weibull`")[2].partition("##")[0]
    assert "`_" not in page
