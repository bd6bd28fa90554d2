"""Messages keep their fields, and every template in the package names things that exist."""

import ast
import copy
import inspect
import pickle
import warnings
from pathlib import Path
from string import Formatter

import pytest

import halfsample as hs
from halfsample._base.errors import UnknownColumnError, message_of, warn, with_context
from halfsample._base.limits import OutOfMemoryError
from halfsample._base.messages import ANY_VALUE, Argument, ByInterface, Call, Message, Spelling, joined
from halfsample._cli.declare import SETTINGS

ADVICE = Message("Set {fay=0.5} in {brr()}.")


class Marking(Spelling):
    """Shows which parts of a message are fields."""

    def argument(self, argument):
        return f"<{super().argument(argument)}>"

    def call(self, call):
        return f"<{Spelling().call(call)}>"

    def choose(self, words):
        return words.command


def marked(problem):
    return Marking().word(message_of(problem))


@pytest.mark.parametrize(
    ("code", "part"),
    [
        ("weight", Argument("weight")),
        ("weight=", Argument("weight", ANY_VALUE)),
        ("kind='naive'", Argument("kind", "naive")),
        ("fpc=False", Argument("fpc", False)),
        ("bounds=(0.5, 2)", Argument("bounds", (0.5, 2))),
        ("design.method", Argument("design.method")),
        ("pair_psus()", Call("pair_psus")),
        ("Design.from_replicates()", Call("Design.from_replicates")),
        ("bootstrap(kind='naive')", Call("bootstrap", (Argument("kind", "naive"),))),
    ],
)
def test_a_mark_becomes_a_part_that_python_words_as_it_was_written(code, part):
    message = Message("{" + code + "}")
    assert message.parts == [part]
    assert str(message) == code


def test_fields_are_formatted_as_by_str_format():
    message = Message("{label!r} has {count:,} rows, {share:.0%}. {{}}", label="a", count=1200, share=0.25)
    assert str(message) == "'a' has 1,200 rows, 25%. {}"


def test_an_argument_given_by_position_has_no_name():
    assert str(Message("{call}", call=Call("subset", (Argument("", "age > 17"),)))) == "subset('age > 17')"


@pytest.mark.parametrize("label", ["{weight=}", "{", "}", "{0}", "{{a}}", "fay=0.5"])
def test_braces_in_a_label_stay_text(label):
    inner = Message("No {label}.", label=label)
    outer = joined(" ", [Message("{inner}", inner=inner), label])
    error = with_context(hs.HalfsampleError(outer), label)
    assert marked(error) == str(error) == f"{label}: No {label}. {label}"
    assert marked(hs.HalfsampleError(label)) == label


def test_nested_and_joined_messages_keep_their_fields():
    nested = Message("{role} is odd. {advice}", role=Argument("weight"), advice=ADVICE)
    assert Marking().word(nested) == "<weight> is odd. Set <fay=0.5> in <brr()>."
    assert Marking().word(joined(" or ", [Argument("psu"), "none", Call("sdr")])) == "<psu> or none or <sdr()>"
    assert not joined(" or ", [])


def test_each_interface_chooses_its_words_and_spells_their_fields():
    message = Message("{words}.", words=ByInterface(python="In Python", command=Message("Give {seed=}"), recipe="?"))
    assert str(message) == "In Python."
    assert Marking().word(message) == "Give <seed=>."


def test_an_error_reads_as_python_words_it():
    error = hs.HalfsampleError(ADVICE)
    assert error.args == (str(error),) == ("Set fay=0.5 in brr().",)


def test_control_characters_are_escaped():
    assert str(hs.HalfsampleError(Message("No {label}.", label="\x1b[31m"))) == r"No \x1b[31m."


@pytest.mark.parametrize("problem", [ValueError("odd"), UserWarning("odd"), hs.HalfsampleWarning("odd"), "odd"])
def test_a_problem_without_fields_gives_its_text(problem):
    assert message_of(problem) == "odd"


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_fields_survive_copying_and_pickling(duplicate):
    message = Message("{advice} Or give {seed=} or {psu}.", advice=ADVICE)
    error = duplicate(with_context(UnknownColumnError(message, column="y"), "Step 1"))
    assert type(error) is UnknownColumnError
    assert error.column == "y"
    assert marked(error) == "Step 1: Set <fay=0.5> in <brr()>. Or give <seed=> or <psu>."
    assert str(error) == "Step 1: Set fay=0.5 in brr(). Or give seed= or psu."

    with pytest.warns(hs.HalfsampleWarning) as caught:
        warn(ADVICE, "fay")
    warning = duplicate(caught[0].message)
    assert marked(warning) == "Set <fay=0.5> in <brr()>."
    assert warning._topic == "fay"


def test_contexts_nest_and_leave_the_original_error_alone():
    original = OutOfMemoryError(ADVICE)
    error = with_context(with_context(original, Message("{totals}")), "Step 2 (calibrate)")
    assert isinstance(error, MemoryError)
    assert marked(error) == "Step 2 (calibrate): <totals>: Set <fay=0.5> in <brr()>."
    assert str(original) == "Set fay=0.5 in brr()."


def test_the_topic_of_a_warning_is_by_default_the_line_that_gave_it():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for count in (1, 2):
            warn(f"Odd in {count} rows.")
        warn("Odd in 1 rows.")
    first, second, third = (record.message._topic for record in caught)
    assert first == second != third


def public_calls():
    """The parameters of each public function, class and method, under each name by which a message may call it."""
    calls = {}

    def add(function, *names):
        try:
            parameters = set(inspect.signature(function).parameters) - {"self"}
        except ValueError:
            # The exceptions have no signature.
            return
        for name in names:
            calls.setdefault(name, set()).update(parameters)

    for module, prefix in [(hs, ""), (hs.presets, "presets."), (hs.planning, "planning.")]:
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value):
                add(value, name, f"{prefix}{name}", f"hs.{prefix}{name}", f"halfsample.{prefix}{name}")
            if inspect.isclass(value):
                for method_name, method in inspect.getmembers(value, callable):
                    if not method_name.startswith("_"):
                        add(method, method_name, f"{name}.{method_name}")
    return calls


CALLS = public_calls()
# A recipe's design has the imputations' settings too when they come from a command's options.
DESIGN_KEYS = [*SETTINGS, "client", "preset", "implicates", "implicate_key", "plausible_values", "sampling_variance"]
RECIPE_KEYS = {
    *("format_version", "data", "design", "steps", "output", "output.report"),
    *(f"design.{key}" for key in DESIGN_KEYS),
    *(f"data.{key}" for key in CALLS["scan"]),
    *(f"output.{key}" for key in CALLS["write_weights"]),
}
ARGUMENTS = RECIPE_KEYS.union(*CALLS.values())


def faults_of_part(part):
    if isinstance(part, Argument):
        if part.name not in ARGUMENTS:
            yield f"{part.name!r} is no field, argument or key"
    elif part.name not in CALLS:
        yield f"{part.name!r} is no public call"
    else:
        for argument in part.arguments:
            if argument.name not in CALLS[part.name]:
                yield f"{part.name}() has no argument {argument.name!r}"


def literal_text(nodes):
    """The first of a call's arguments, if it is a literal text."""
    is_literal = nodes and isinstance(nodes[0], ast.Constant) and isinstance(nodes[0].value, str)
    return nodes[0].value if is_literal else None


def faults_of_message(node):
    template = literal_text(node.args)
    if template is None or len(node.args) > 1:
        yield "the template is not one literal"
        return
    keywords = {keyword.arg for keyword in node.keywords}
    if None in keywords:
        yield "the fields are not written out"
        return
    braces = [piece[1:] for piece in Formatter().parse(template) if piece[1] is not None]
    for keyword in sorted(keywords - {field for field, _, _ in braces}):
        yield f"the field {keyword!r} is not used"
    for field, format_spec, conversion in braces:
        if field in keywords:
            continue
        if format_spec or conversion:
            yield f"{field!r} has a format, and is no field"
        else:
            yield from faults_of_part(*Message("{" + field + "}").parts)


def faults_in(source):
    """The line and the description of each fault in the messages of some code."""
    for node in ast.walk(ast.parse(source)):
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            continue
        name = literal_text(node.args)
        faults = []
        if node.func.id == "Message":
            faults = faults_of_message(node)
        elif node.func.id == "Call" and name:
            faults = faults_of_part(Call(name))
        elif node.func.id == "Argument" and name and " " not in name:
            # A few words, such as "A variable", may stand where other callers give an argument's name.
            faults = faults_of_part(Argument(name))
        yield from ((node.lineno, fault) for fault in faults)


def test_every_message_in_the_package_is_sound():
    package = Path(hs.__file__).parent
    sources = {path.relative_to(package): path.read_text(encoding="utf-8") for path in package.rglob("*.py")}
    assert sum("Message(" in source for source in sources.values()) > 10
    assert [f"{path}:{line}: {fault}" for path, source in sources.items() for line, fault in faults_in(source)] == []


@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("Message(f'No {label}.')", "the template is not one literal"),
        ("Message(template, label=label)", "the template is not one literal"),
        ("Message('No {label}.', **fields)", "the fields are not written out"),
        ("Message('Give {weight=}.', label=label)", "the field 'label' is not used"),
        ("Message('No {weight!r}.')", "'weight' has a format, and is no field"),
        ("Message('Give {wieght=}.')", "'wieght' is no field, argument or key"),
        ("Message('Set {design.metod}.')", "'design.metod' is no field, argument or key"),
        ("Message('Call {jacknife()}.')", "'jacknife' is no public call"),
        ("Message('Call {sdr(fay=0.5)}.')", "sdr() has no argument 'fay'"),
        ("Argument('wieght', name)", "'wieght' is no field, argument or key"),
        ("Call('jacknife')", "'jacknife' is no public call"),
    ],
)
def test_a_faulty_message_is_caught(source, fault):
    assert list(faults_in(source)) == [(1, fault)]
