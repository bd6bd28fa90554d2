"""The user's functions in a study: its statistics, its weightings and its variance methods."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from halfsample._base.checks import check_choice
from halfsample._base.errors import HalfsampleError
from halfsample._base.messages import Argument, Message
from halfsample._design import Design
from halfsample._studies.simulation.statistic_values import Misuse

# A function that takes a design, and may also take a keyword `seed`.
DesignFunction = Callable[..., Any]
VarianceName = Literal["taylor", "jackknife", "brr", "bootstrap", "sdr"]
Variances = Mapping[str, DesignFunction] | Sequence[VarianceName]


@dataclass(frozen=True)
class UserFunction:
    """A function of a design, which is passed the sample's seed only if it asks for it."""

    function: DesignFunction
    takes_seed: bool

    def __call__(self, design: Design, seed: int) -> Any:
        return self.function(design, seed=seed) if self.takes_seed else self.function(design)


def user_functions(role: str, functions: object) -> dict[str, UserFunction]:
    """Check the dict of named functions that was given as the argument `role`."""
    if not isinstance(functions, Mapping) or not functions:
        raise HalfsampleError(
            Message("{role} must be a dict of names and functions, each of which takes a design.", role=Argument(role))
        )
    for name, function in functions.items():
        if not isinstance(name, str) or not callable(function):
            raise HalfsampleError(
                Message(
                    "{role} must map text to functions of a design, and has {entry}.",
                    role=Argument(role),
                    entry=f"{name!r}: {function!r}",
                )
            )
    return {name: UserFunction(function, _takes_seed(function)) for name, function in functions.items()}


def _takes_seed(function: DesignFunction) -> bool:
    """Whether the function has a parameter `seed` with no value. A seed that the user has fixed is left alone."""
    try:
        seed = inspect.signature(function).parameters.get("seed")
    except (TypeError, ValueError):
        # Some built-in functions have no signature.
        return False
    return seed is not None and (seed.default is seed.empty or seed.default is None)


def weighting_functions(weightings: Mapping[str, DesignFunction] | None) -> dict[str, UserFunction]:
    return user_functions("weightings", {"design": _keep_design_weights} if weightings is None else weightings)


def _keep_design_weights(design: Design) -> Design:
    return design


def variance_functions(variances: Variances) -> dict[str, UserFunction]:
    """The variance methods, which may be given as a list of their names."""
    if isinstance(variances, Sequence) and not isinstance(variances, str):
        for name in variances:
            check_choice("A variance method given by name", name, VarianceName)
        variances = {name: partial(_apply_variance_method, name) for name in variances}
    return user_functions("variances", variances)


def _apply_variance_method(name: VarianceName, design: Design, seed: int) -> Design:
    if name == "bootstrap":
        return design.bootstrap(seed=seed)
    if name != "taylor":
        return getattr(design, name)()
    if design.coefficients is not None:
        raise Misuse(
            Message("A weighting made replicates, so its variance is not Taylor's. Make them in {variances=} instead.")
        )
    return design
