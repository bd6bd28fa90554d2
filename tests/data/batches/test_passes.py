"""How often a call reads streamed rows."""

import polars as pl
import pytest

from halfsample._data.batches import sources
from samples import declare
from streams import FRAME, MARGINS, write_files

VALUES = {f"pv{m}": pl.col("y") + 10 + (m * pl.col("id")).sin() for m in range(1, 6)}
DATA = FRAME.with_columns(year=pl.col("age") + 1980, **VALUES)


@pytest.fixture
def design(tmp_path):
    return declare(write_files(DATA, tmp_path))


@pytest.fixture
def passes_of(monkeypatch):
    """A function that gives the columns of each pass that a call makes."""
    passes, batches = [], sources.StreamPart.batches

    def recorded(part, schema, size):
        if part.rows.start == 0:
            passes.append(set(schema))
        return batches(part, schema, size)

    def of_call(method, *arguments, **options):
        passes.clear()
        method(*arguments, **options)
        return list(passes)

    monkeypatch.setattr(sources.StreamPart, "batches", recorded)
    return of_call


def test_a_design_effect_takes_one_more_pass(design, passes_of):
    assert len(passes_of(design.mean, "year", deff=True)) == len(passes_of(design.mean, "year")) + 1 == 2


def test_a_report_reads_a_variable_once_though_it_varies_little_for_its_size(design, passes_of):
    passes = passes_of(design.sampling_errors, "year", by="kind", subclasses=["group", "flag"])
    assert sum("year" in columns for columns in passes) == 1


def test_a_control_costs_a_report_no_more_passes_than_another_variable(design, passes_of):
    report = design.poststratify({"group": MARGINS["group"]}).sampling_errors
    of_control, of_other = (passes_of(report, "y", proportions=name) for name in ("group", "sparse"))
    assert len(of_control) <= len(of_other)


@pytest.mark.parametrize("name", ["quantile", "gini", "quintile_share_ratio", "poverty_rate"])
def test_each_plausible_value_is_loaded_once_in_one_pass_with_the_design(design, passes_of, name):
    passes = passes_of(getattr(design.plausible_values({"pv": list(VALUES)}), name), "pv")
    assert [columns & VALUES.keys() for columns in passes] == [{value} for value in VALUES]
