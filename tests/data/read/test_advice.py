"""Messages about reading keep the options that they name as fields."""

import pytest

import halfsample as hs
from data.read.forms import saved
from halfsample._base.errors import message_of
from halfsample._base.messages import Argument, Spelling
from halfsample._data.read import TO_SCAN, codes_remedy


class InCommand(Spelling):
    def choose(self, words):
        return words.command


class InRecipe(Spelling):
    def choose(self, words):
        return words.recipe


def arguments_in(problem):
    return [part for part in message_of(problem).parts if isinstance(part, Argument)]


@pytest.mark.parametrize(
    ("spelling", "after_value", "after_names"),
    [
        (Spelling(), " (in hs.scan() or a recipe; --codes in a command)", " to hs.scan()"),
        (InCommand(), "", ""),
        (InRecipe(), " beside the file's path in the recipe", " beside the file's path in the recipe"),
    ],
)
def test_each_interface_is_told_where_an_option_goes(spelling, after_value, after_names):
    assert spelling.word(codes_remedy("sex")).endswith(f"read its codes with codes=['sex']{after_value}.")
    assert spelling.word(TO_SCAN) == after_names


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("{a};b\n1.234;1\n", {}, [Argument("decimal", "."), Argument("decimal", ",")]),
        ("a,b\n1,2\n", {"header": 5}, [Argument("header", 5)]),
        ("a,b\n1,2\n", {"text": "c"}, [Argument("text")]),
        ("a,b\n1,2\n", {"missing": {"a": "8,9"}}, [Argument("missing"), Argument("missing", {"a": [98, 99]})]),
        (b"a\n\x81\n", {}, [Argument("encoding", "cp1250")]),
    ],
)
def test_errors_carry_their_options(tmp_path, content, options, expected):
    with pytest.raises(hs.HalfsampleError) as caught:
        hs.read(saved(tmp_path / "data.csv", content), **options)
    assert arguments_in(caught.value) == expected


def test_a_bad_position_names_the_layout(tmp_path):
    with pytest.raises(hs.HalfsampleError, match=r"^layout: the end of 'a' must be") as caught:
        hs.read(saved(tmp_path / "data.dat", "123\n"), layout={"a": (3, 2)})
    assert arguments_in(caught.value)[0] == Argument("layout")


def test_a_warning_carries_its_options(tmp_path):
    with pytest.warns(hs.HalfsampleWarning) as caught:
        hs.read(saved(tmp_path / "data.csv", "country\nZA\nNA\n"))
    assert arguments_in(caught[0].message) == [Argument("text", ["country"]), Argument("missing", {"country": "NA"})]
