"""A design from a flat list of settings, as a command's options or a recipe's [design] table give them.

In Python a design is a chain of calls, such as `Design(data, psu="psu").brr(fay=0.5)`. Here the settings decide which
calls are made, and each setting goes to the calls that have a parameter of its name.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from halfsample import presets
from halfsample._base.checks import check_choice, check_flag
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Argument, Message, Text, joined
from halfsample._cli.spelling import DESIGN_PREFIX
from halfsample._data.read import Data
from halfsample._design import Design
from halfsample._presets.table import PRESETS, Survey

MethodName = Literal["taylor", "brr", "jackknife", "bootstrap", "sdr"]

# The name of a method of `Design`, with the arguments to call it with.
MethodCall = tuple[str, dict[str, Any]]

# The methods that choose how the variance is estimated.
_VARIANCE_METHODS = (Design.pair_psus, Design.bootstrap, Design.brr, Design.jackknife, Design.sdr)


def _parameters_of(*functions: Callable[..., Design]) -> list[str]:
    return [name for function in functions for name in inspect.signature(function).parameters]


# The keys of a recipe's [design] table.
SETTINGS = sorted(
    {*_parameters_of(Design, Design.from_replicates, *_VARIANCE_METHODS), "replicate_weights", "pair_psus"}
    - {"self", "data", "client"}
)


@dataclass(frozen=True)
class _Constructor:
    """The call that makes the design from the data: a preset, `Design.from_replicates` or `Design` itself."""

    function: Callable[..., Design]
    arguments: dict[str, Any]
    # The setting that chose it, for messages. Nothing has to be set to choose `Design`.
    chosen_by: list[Text]
    # A design that comes with its replicates leaves no choice of variance method.
    has_replicates: bool


class _Settings:
    """The user's settings, with a record of those that some call has taken."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = dict(values)
        self._taken: set[str] = set()

    def arguments_for(self, function: Callable[..., Design], excluding: str = "") -> dict[str, Any]:
        """The settings that the function takes. They stay available, as two calls may take the same one."""
        names = [name for name in _parameters_of(function) if name in self.values and name != excluding]
        self._taken.update(names)
        return {name: self.values[name] for name in names}

    def unused(self) -> list[str]:
        return [name for name in self.values if name not in self._taken]


def declare(data: Data, values: Mapping[str, Any]) -> Design:
    """Make the design, passing each setting to the calls that take it. A setting that none takes is refused."""
    settings = _Settings(values)
    calls = _take_imputation_calls(settings.values)
    constructor = _choose_constructor(settings)
    choices = list(constructor.chosen_by)
    if not constructor.has_replicates:
        method = settings.values.pop("method", "taylor")
        calls += _variance_calls(method, settings)
        choices.append(Message("{design.method} {method}", method=method))
    _check_all_used(settings, constructor, choices)

    design = constructor.function(data, **constructor.arguments)
    for name, arguments in calls:
        design = getattr(design, name)(**arguments)
    return design


def _choose_constructor(settings: _Settings) -> _Constructor:
    preset = settings.values.pop("preset", None)
    if preset is not None:
        check_choice("design.preset", preset, Survey)
        function = getattr(presets, preset)
        arguments = settings.arguments_for(function)
        has_replicates = any(row.replicates or row.jackknife for row in PRESETS if row.survey == preset)
        return _Constructor(function, arguments, [Message("{design.preset} {preset}", preset=preset)], has_replicates)

    replicate_columns = settings.values.pop("replicate_weights", None)
    if replicate_columns is not None:
        if "weight" not in settings.values:
            raise HalfsampleError(Message("{design.replicate_weights} needs {design.weight}."))
        # The setting `replicates` is a number of replicates to make, where this call's argument names their columns.
        arguments = settings.arguments_for(Design.from_replicates, excluding="replicates")
        arguments["replicates"] = replicate_columns
        chosen_by = Message("{design.replicate_weights}")
        return _Constructor(Design.from_replicates, arguments, [chosen_by], has_replicates=True)

    return _Constructor(Design, settings.arguments_for(Design), [], has_replicates=False)


def _variance_calls(method: str, settings: _Settings) -> list[MethodCall]:
    """The calls that pair the PSUs and make the replicates. Taylor linearization needs no call."""
    pair_psus = settings.values.pop("pair_psus", False)
    check_choice("design.method", method, MethodName)
    check_flag("design.pair_psus", pair_psus)
    names = ["pair_psus"] if pair_psus else []
    if method != "taylor":
        names.append(method)
    return [(name, settings.arguments_for(getattr(Design, name))) for name in names]


def _take_imputation_calls(values: dict[str, Any]) -> list[MethodCall]:
    """The calls that declare implicates and plausible values. Their settings are removed from `values`."""
    common_arguments = {}
    if "sampling_variance" in values:
        common_arguments["sampling_variance"] = values.pop("sampling_variance")

    calls: list[MethodCall] = []
    if "implicates" in values:
        arguments = {"column": values.pop("implicates"), "key": values.pop("implicate_key", None)}
        calls.append(("implicates", arguments | common_arguments))
    elif "implicate_key" in values:
        raise HalfsampleError(Message("{design.implicate_key} needs {design.implicates}."))

    # A preset declares its own plausible values. A call with no further sets changes only their sampling variance.
    preset_has_plausible_values = any(row.plausible for row in PRESETS if row.survey == values.get("preset"))
    if "plausible_values" in values or (common_arguments and preset_has_plausible_values):
        calls.append(("plausible_values", {"sets": values.pop("plausible_values", {})} | common_arguments))

    if common_arguments and not calls:
        raise HalfsampleError(
            Message("{design.sampling_variance} needs {design.plausible_values} or {design.implicates}.")
        )
    return calls


def _check_all_used(settings: _Settings, constructor: _Constructor, choices: list[Text]) -> None:
    """Refuse settings that no call takes. `choices` are the settings that decided which calls are made."""
    unused = settings.unused()
    if not unused:
        return
    if constructor.function is Design and unused[0] not in _parameters_of(*_VARIANCE_METHODS):
        # No variance method would take it either, so it belongs to one of the other constructors.
        needed = "replicate_weights" if unused[0] in _parameters_of(Design.from_replicates) else "preset"
        raise HalfsampleError(Message("{setting} needs {needed}.", setting=_named(unused[0]), needed=_named(needed)))
    raise HalfsampleError(
        Message(
            "{unused} cannot be used with {choices}.",
            unused=joined(" and ", [_named(name) for name in unused]),
            choices=joined(" and ", [*choices]),
        )
    )


def _named(setting: str) -> Argument:
    """A setting as a field of a message."""
    return Argument(DESIGN_PREFIX + setting)
