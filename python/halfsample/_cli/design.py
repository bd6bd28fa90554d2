"""The options that declare a design, which several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from typer import Option

from halfsample import Design, HalfsampleError, read_design
from halfsample._base.types import Center, Lonely, Variant
from halfsample._cli.declare import declare
from halfsample._cli.output import print_message
from halfsample._cli.reading import READING_OPTIONS, Texts, check_not_an_input, scan_file
from halfsample._data.batches.cluster import connected
from halfsample._data.read import matching_files
from halfsample._data.read.options import name_of
from halfsample._inference.sample.imputed import SamplingVariance
from halfsample._presets.cps import SplitSamples
from halfsample._presets.nhanes import Cycles
from halfsample._presets.table import Survey
from halfsample._weighting.files.metadata import has_replicates

Scheduler = Annotated[str | None, Option(help="The address of a Dask scheduler, for Parquet files.")]

# With one of these options the user declares the design, and a design that is stored with the file is not used.
_DECLARING_OPTIONS = frozenset({"preset", "replicate_weights", "strata", "psu"})


def _options(
    *,
    preset: Annotated[Survey | None, Option(help="A public survey whose file declares its design.")] = None,
    year: Annotated[int | None, Option(help="For the presets timss and pirls: the year of the assessment.")] = None,
    cycles: Annotated[Cycles | None, Option(help="For the preset nhanes: how to weight several cycles.")] = None,
    hflag: Annotated[SplitSamples | None, Option(help="For the preset cps_asec: how to weight 2014's samples.")] = None,
    survey: Annotated[Texts, Option(help="For the preset dhs: the column that tells stacked surveys apart.")] = None,
    weight: Annotated[str | None, Option(help="The sampling weight.")] = None,
    strata: Annotated[Texts, Option(help="The strata. Repeat it for a composite key.")] = None,
    psu: Annotated[Texts, Option(help="The primary sampling units. Default: each row.")] = None,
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
    order_by: Annotated[Texts, Option(help="The order of selection, for sdr and --pair-psus.")] = None,
    replicate_weights: Annotated[
        str | None, Option(help="A regular expression for the names of the file's own replicate weights.")
    ] = None,
    scale: Annotated[float | None, Option(help="Their variance coefficient.")] = None,
    missing_as_zero: Annotated[bool | None, Option("--missing-as-zero", help="Read their blanks as 0.")] = None,
    multipliers: Annotated[bool | None, Option("--multipliers", help="They are factors for the weight.")] = None,
    plausible_values: Annotated[
        Texts, Option(help="A name and a regular expression for its columns, as NAME=PATTERN. It can be repeated.")
    ] = None,
    implicates: Annotated[str | None, Option(help="The column that numbers stacked imputations.")] = None,
    implicate_key: Annotated[Texts, Option(help="The units that they repeat. Default: by row order.")] = None,
    sampling_variance: Annotated[
        SamplingVariance | None, Option(help="Which imputations give it. Default: all, or as the preset has it.")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Declares the options of a design. It is never called: commands copy its signature."""


def _build_design(patterns: list[str], options: dict[str, Any]) -> Design:
    """The design that the options declare, or else the one that `write_weights` stored with the file."""
    files = [file for pattern in patterns for file in matching_files(pattern)]
    declared = not _DECLARING_OPTIONS.isdisjoint(options)
    if not declared and any(map(has_replicates, files)):
        if len(files) > 1 or len(patterns) > 1 or options.keys() - {"df", "client"}:
            raise HalfsampleError(
                f"{name_of(tuple(patterns))} holds replicate weights with their own design. Name one such file, or the "
                "folder of its parts, with no design option but --df. Or declare them afresh with --weight and "
                "--replicate-weights."
            )
        return read_design(files[0], **options)

    data = scan_file(patterns, {name: value for name, value in options.items() if name in READING_OPTIONS})
    settings = {name: value for name, value in options.items() if name not in READING_OPTIONS}
    if settings.get("plausible_values"):
        settings["plausible_values"] = _parse_plausible_values(settings["plausible_values"])
    design = declare(data, settings)
    # These are the columns of a file from `write_weights` that has been parted from its metadata.
    if not declared and {"weight", "rep_1", "rep_2"} <= set(data.columns):
        print_message(
            "Warning: The replicate weights rep_1, rep_2, ... are not used. Declare them with --replicate-weights."
        )
    return design


def _parse_plausible_values(texts: list[str]) -> dict[str, str]:
    patterns = dict(text.split("=", 1) for text in texts if "=" in text)
    if len(patterns) < len(texts):
        raise HalfsampleError("--plausible-values must be written as NAME=PATTERN, with each name once.")
    return patterns


def with_design(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, a design, with the file and the options that declare one."""
    # The file is listed first, as it is given by position.
    shared_parameters = {"file": READING_OPTIONS["file"], **inspect.signature(_options).parameters, **READING_OPTIONS}
    _, *command_parameters = inspect.signature(command).parameters.values()

    @wraps(command)
    def run(**values: Any) -> None:
        options = {name: values[name] for name in shared_parameters if values[name] is not None}
        command_values = {name: value for name, value in values.items() if name not in shared_parameters}
        check_not_an_input(command_values.get("output"), options)
        patterns = options.pop("file")
        with connected(options.pop("scheduler", None)) as client:
            if client is not None:
                options["client"] = client
            design = _build_design(patterns, options)
            if design.seed is not None and "seed" not in options:
                print_message(f"To repeat this run, add --seed {design.seed}.")
            command(design, **command_values)

    # Typer reads a command's options from its signature and annotations.
    parameters = [*shared_parameters.values(), *command_parameters]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
