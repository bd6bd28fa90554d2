"""A design from flat settings, as a command line or a recipe gives them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from halfsample import presets
from halfsample._base.checks import check_choice, check_flag
from halfsample._base.errors import HalfsampleError
from halfsample._data.read import Data
from halfsample._design import Design
from halfsample._presets.table import PRESETS, Survey

MethodName = Literal["taylor", "brr", "jackknife", "bootstrap", "sdr"]

_METHODS = (Design.pair_psus, Design.bootstrap, Design.brr, Design.jackknife, Design.sdr)
_CALLS = (Design, Design.from_replicates, *_METHODS)
_PARAMETERS = {name for call in _CALLS for name in inspect.signature(call).parameters}
SETTINGS = sorted(_PARAMETERS - {"self", "data", "client"} | {"replicate_weights", "pair_psus"})


def declare(data: Data, settings: Mapping[str, Any], spell: Callable[[str], str]) -> Design:
    """Pass each setting to the calls that take it, and refuse one that none takes. `spell` names it for the user."""
    settings, used = dict(settings), set[str]()

    def taken_by(call: Callable[..., Design], *but: str) -> dict[str, Any]:
        names = inspect.signature(call).parameters
        taken = {name: settings[name] for name in names if name in settings and name not in but}
        used.update(taken)
        return taken

    imputing = _imputing(settings, spell)
    start: Callable[..., Design]
    if (preset := settings.pop("preset", None)) is not None:
        check_choice(spell("preset"), preset, Survey)
        start, context = getattr(presets, preset), f"{spell('preset')} {preset}"
        arguments = taken_by(start)
        if isinstance(strata := arguments.get("strata"), list) and len(strata) == 1:
            arguments["strata"] = strata[0]
        # A survey that comes with its replicates leaves no choice of method.
        chosen = not any(row.replicates or row.jackknife for row in PRESETS if row.survey == preset)
    elif (columns := settings.pop("replicate_weights", None)) is not None:
        if "weight" not in settings:
            raise HalfsampleError(f"{spell('replicate_weights')} needs {spell('weight')}.")
        start, context, chosen = Design.from_replicates, spell("replicate_weights"), False
        arguments = taken_by(start, "replicates") | {"replicates": columns}
    else:
        start, context, chosen, arguments = Design, "", True, taken_by(Design)

    names = []
    if chosen:
        method, paired = settings.pop("method", "taylor"), settings.pop("pair_psus", False)
        check_choice(spell("method"), method, MethodName)
        check_flag(spell("pair_psus"), paired)
        names = [*(["pair_psus"] if paired else []), *([] if method == "taylor" else [method])]
        context = " and ".join(filter(None, [context, f"{spell('method')} {method}"]))
    calls = [*imputing, *((name, taken_by(getattr(Design, name))) for name in names)]
    if unused := [name for name in settings if name not in used]:
        if start is Design and not _takes(_METHODS, unused[0]):
            needed = "replicate_weights" if _takes([Design.from_replicates], unused[0]) else "preset"
            raise HalfsampleError(f"{spell(unused[0])} needs {spell(needed)}.")
        raise HalfsampleError(f"{' and '.join(map(spell, unused))} cannot be used with {context}.")
    design = start(data, **arguments)
    for name, options in calls:
        design = getattr(design, name)(**options)
    return design


def _takes(calls: Sequence[Callable[..., Design]], name: str) -> bool:
    return any(name in inspect.signature(call).parameters for call in calls)


def _imputing(settings: dict[str, Any], spell: Callable[[str], str]) -> list[tuple[str, dict[str, Any]]]:
    """Take out the settings of imputed values, as calls to make."""
    shared = {"sampling_variance": settings.pop("sampling_variance")} if "sampling_variance" in settings else {}
    calls = []
    if "implicates" in settings:
        key = settings.pop("implicate_key", None)
        calls.append(("implicates", {"column": settings.pop("implicates"), "key": key, **shared}))
    elif "implicate_key" in settings:
        raise HalfsampleError(f"{spell('implicate_key')} needs {spell('implicates')}.")
    plausible = any(row.plausible for row in PRESETS if row.survey == settings.get("preset"))
    if "plausible_values" in settings or (shared and plausible):
        calls.append(("plausible_values", {"sets": settings.pop("plausible_values", {}), **shared}))
    if shared and not calls:
        raise HalfsampleError(
            f"{spell('sampling_variance')} needs {spell('plausible_values')} or {spell('implicates')}."
        )
    return calls
