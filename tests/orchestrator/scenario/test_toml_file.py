import pytest

from polyconsensus import InputError
from polyconsensus.orchestrator.scenario.toml_file import load_scenario


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('seed = 1\nmethod\xa0= "sdp"', r"line 2: column 7 holds a no-break space \(U\+00A0\)"),
        ("seed =\u202f1", "narrow no-break space"),
        ("seed = 1\u200b", "zero width space"),
        ("# a\xa0comment\nseed = one", "not valid TOML"),
    ],
)
def test_a_space_that_toml_forbids_is_named(tmp_path, text, said):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=said):
        load_scenario(tmp_path / "s.toml", {})
