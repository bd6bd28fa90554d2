"""A printed table says which rows --where kept. CSV has only the numbers."""

import pytest

DESIGN = "survey.csv --weight w --strata stratum --psu psu"
SAID = "psu = 0 or x > 0: 216 of 216 rows kept, 0 dropped for nulls"


@pytest.mark.parametrize(
    "command",
    [
        "estimate {} --mean y --proportion kind",
        "fit {} --formula y~x",
        "fit {} --formula y~x --table tests",
        "errors {} --mean y",
        "errors {} --mean y --table summary",
    ],
)
def test_the_condition_is_printed_once(command, run):
    line = command.format(DESIGN)
    assert run(line, "--where", "psu = 0 or x > 0").out.count(SAID) == 1
    assert "kept" not in run(line, "--where", "psu = 0 or x > 0", "--format", "csv").out
