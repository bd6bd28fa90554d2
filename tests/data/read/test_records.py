"""Fixed-width files that have records of several types."""

import pytest

import halfsample as hs
from halfsample._data.read import cells

HOUSEHOLD = {"kind": (1, 1), "home": (2, 3), "weight": (4, 7, 1)}
PERSON = {"kind": (1, 1), "home": (2, 3), "age": (4, 5), "income": (6, 10)}


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "census.dat"
    path.write_text("H010125\nP014200300\nP010700000\nH020250\nP026500120\nH030100\n")
    return path


@pytest.mark.parametrize("block_characters", [8, 2**20])
def test_one_type_of_record(path, monkeypatch, block_characters):
    monkeypatch.setattr(cells, "BLOCK_CHARACTERS", block_characters)
    people = hs.read(path, layout=PERSON, records={"KIND": "P"}, columns=["age", "income"])
    assert people.rows() == [(42, 300), (7, 0), (65, 120)]


def test_people_take_the_weight_of_their_household(path):
    homes = hs.scan(path, layout=HOUSEHOLD, records={"kind": "H"}, columns="weight")
    people = hs.read(path, layout=PERSON, records={"kind": "P"}, join=homes, key="home", unmatched="drop")
    assert people["weight"].to_list() == [12.5, 12.5, 25]


def test_numbers_match_padded_fields(path):
    assert hs.read(path, layout=PERSON, records={"kind": "P", "home": [2, "03"]})["age"].to_list() == [65]


def test_a_type_that_never_occurs_beside_one_that_does(path):
    with pytest.warns(hs.HalfsampleWarning, match="no record has 'kind' equal to 'F'"):
        assert hs.read(path, layout=PERSON, records={"kind": ["P", "F"]}).height == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"records": {"kind": "p"}}, "That field holds: 'H'; 'P'"),
        ({"records": {"kind": "P", "home": 3}}, "no record has all the values"),
        ({"records": {"kinds": "P"}}, "Did you mean 'kind'"),
        ({"records": "P"}, "must be a dict"),
        ({"records": {"kind": []}}, "must be a dict"),
        ({"records": {"kind": "P"}, "layout": None}, "needs layout"),
    ],
)
def test_bad_records(path, options, cause):
    with pytest.raises(hs.HalfsampleError, match=cause):
        hs.read(path, **{"layout": PERSON} | options)
