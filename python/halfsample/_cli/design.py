"""The options that declare a design, which several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Option

from halfsample import Design, HalfsampleError, read_design
from halfsample._base.types import Center, Lonely, Variant
from halfsample._cli.declare import declare
from halfsample._cli.output import tell
from halfsample._cli.reading import READING, check_not_an_input, scanned
from halfsample._data.read import matching_files
from halfsample._data.rows.cluster import connected
from halfsample._inference.sample.imputed import SamplingVariance
from halfsample._presets.table import Survey
from halfsample._presets.weights import Cycles
from halfsample._weighting.files.metadata import has_replicates

Columns = list[str] | None
Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler, for Parquet files.")]


def _options(
    *,
    preset: Annotated[Survey | None, Option(help="A public survey whose file declares its design.")] = None,
    year: Annotated[int | None, Option(help="For the presets timss and pirls: the year of the assessment.")] = None,
    cycles: Annotated[Cycles | None, Option(help="For the preset nhanes: how to weight several cycles.")] = None,
    weight: Annotated[str | None, Option(help="The sampling weight.")] = None,
    strata: Annotated[Columns, Option(help="The strata. Repeat it for a composite key.")] = None,
    psu: Annotated[Columns, Option(help="The primary sampling units. Default: each row.")] = None,
    population_size: Annotated[str | None, Option(help="The column of PSUs in each stratum's population.")] = None,
    sampling_fraction: Annotated[str | None, Option(help="The column of each stratum's sampling fraction.")] = None,
    probability: Annotated[str | None, Option(help="The column of PSU probabilities, in place of --weight.")] = None,
    lonely_psu: Annotated[Lonely | None, Option(help="What to do with a stratum of one PSU.")] = None,
    df: Annotated[float | None, Option(help="The degrees of freedom of every interval.")] = None,
    pair_psus: Annotated[bool | None, Option("--pair-psus", help="Make pseudo-strata of two PSUs.")] = None,
    method: Annotated[
        str | None,
        Option(
            help="taylor (the default), brr, jackknife, bootstrap or sdr. "
            "With --replicate-weights: brr, jk1, jk2, sdr or bootstrap."
        ),
    ] = None,
    kind: Annotated[str | None, Option(help="The kind of bootstrap, BRR or jackknife.")] = None,
    replicates: Annotated[int | None, Option(help="The number of replicates to make.")] = None,
    seed: Annotated[int | None, Option(help="The seed of random replicates.")] = None,
    fay: Annotated[float | None, Option(help="Fay's coefficient, for BRR.")] = None,
    variant: Annotated[Variant | None, Option(help="For BRR and the paired jackknife.")] = None,
    center: Annotated[Center | None, Option(help="What the replicates' deviations are taken from.")] = None,
    order_by: Annotated[Columns, Option(help="The order of selection, for sdr and --pair-psus.")] = None,
    replicate_weights: Annotated[
        str | None, Option(help="A regular expression for the names of the file's own replicate weights.")
    ] = None,
    scale: Annotated[float | None, Option(help="Their variance coefficient.")] = None,
    missing_as_zero: Annotated[bool | None, Option("--missing-as-zero", help="Read their blanks as 0.")] = None,
    multipliers: Annotated[bool | None, Option("--multipliers", help="They are factors for the weight.")] = None,
    plausible_values: Annotated[
        Columns, Option(help="A name and a regular expression for its columns, as NAME=PATTERN. It can be repeated.")
    ] = None,
    implicates: Annotated[str | None, Option(help="The column that numbers stacked imputations.")] = None,
    implicate_key: Annotated[Columns, Option(help="The units that they repeat. Default: by row order.")] = None,
    sampling_variance: Annotated[
        SamplingVariance | None, Option(help="Which imputations give it. Default: all, or as the preset has it.")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Only the signature is used."""


def _design(file: str, given: dict[str, Any]) -> Design:
    """A file from `write_weights` declares itself, unless the options declare another design in full."""
    files, declared = matching_files(file), given.keys() & {"preset", "replicate_weights", "strata", "psu"}
    if not declared and any(map(has_replicates, files)):
        if len(files) > 1 or given.keys() - {"df", "client"}:
            raise HalfsampleError(
                f"{file} holds replicate weights with their own design. Name one such file, or the folder of its "
                "parts, with no design option but --df. Or declare them afresh with --weight and --replicate-weights."
            )
        return read_design(files[0], **given)
    data = scanned(file, **{name: value for name, value in given.items() if name in READING})
    settings = {name: value for name, value in given.items() if name not in READING}
    if pairs := settings.get("plausible_values"):
        settings["plausible_values"] = sets = dict(pair.split("=", 1) for pair in pairs if "=" in pair)
        if len(sets) < len(pairs):
            raise HalfsampleError("--plausible-values must be written as NAME=PATTERN, with each name once.")
    design = declare(data, settings, lambda name: "--" + name.replace("_", "-"))
    if not declared and {"weight", "rep_1", "rep_2"} <= set(data.columns):
        tell("Warning: The replicate weights rep_1, rep_2, ... are not used. Declare them with --replicate-weights.")
    return design


def with_design(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, a design, with the options that declare one."""
    shared = {"file": READING["file"], **inspect.signature(_options).parameters, **READING}
    _, *own = inspect.signature(command).parameters.values()

    @wraps(command)
    def run(**values: Any) -> None:
        given = {name: value for name in shared if (value := values.pop(name)) is not None}
        check_not_an_input(values.get("output"), given)
        with connected(given.pop("scheduler", None)) as client:
            file = given.pop("file")
            design = _design(file, given if client is None else given | {"client": client})
            if design.seed is not None and "seed" not in given:
                tell(f"To repeat this run, add --seed {design.seed}.")
            command(design, **values)

    parameters = [*shared.values(), *own]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
