"""A frame encoded once for a plan, from which each sample costs only its own size."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import polars as pl

from halfsample import _core
from halfsample._base.errors import HalfsampleError, listing
from halfsample._base.limits import check_size
from halfsample._base.types import Codes, Floats, Indices, Lonely
from halfsample._data.read import Data, to_frame
from halfsample._data.rows.groups import Groups, group
from halfsample._design import Design
from halfsample._inference.sample.pseudo_strata import collapse
from halfsample._inference.sample.sample import load_sample
from halfsample._inference.sample.structure import DrawnStage, Structure
from halfsample._inference.variance.joint import Sampford, Unequal
from halfsample._inference.variance.taylor import Taylor
from halfsample._studies.selection.level import Level, build_level, offsets
from halfsample._studies.selection.response import Response
from halfsample._studies.selection.selection import Nonresponse, Selection


def _spans(starts: Codes, chosen: Codes) -> tuple[Codes, Codes]:
    """The members of each of `chosen` in turn, and for each member the place in `chosen` that it comes from."""
    firsts = starts[chosen]
    lengths = starts[1:][chosen] - firsts
    places = np.repeat(np.arange(len(chosen), dtype=np.uint32), lengths)
    shifts = firsts + lengths - lengths.cumsum(dtype=np.uint32)
    return np.arange(len(places), dtype=np.uint32) + shifts[places], places


class Drawn:
    """One stage of one sample. A cell is a group's certain units, or its others."""

    def __init__(self, level: Level, above: Codes, seed: int, stage: int) -> None:
        groups, owners = _spans(level.firsts, above)
        units = _core.select(level, groups, seed, stage)
        cells = 2 * np.repeat(np.arange(len(groups)), level.counts[groups])
        self.unequal = level.method in ("pps", "pps_systematic")
        if self.unequal and (certain := level.probabilities[units] == 1).any():
            order = np.argsort(cells + certain, kind="stable")
            units, cells = units[order], (cells + certain)[order]
        opens = np.concatenate([[True], cells[1:] != cells[:-1]])
        places = cells[opens] // 2
        self.level, self.units, self.probabilities = level, units, level.probabilities[units]
        # The cell of each unit. For each cell, the level's group and the drawn unit above.
        self.cells, self.groups, self.owners = opens.cumsum(dtype=np.uint32) - 1, groups[places], owners[places]
        self.parted = bool((places[1:] == places[:-1]).any())
        self.replacing = level.method.endswith("with_replacement")

    def columns(self, number: int) -> dict[str, Floats | Indices]:
        """What a sample's frame records of each unit."""
        starts, groups = self.level.starts, self.groups[self.cells]
        population = (starts[1:][groups] - starts[groups]).astype(np.intp)
        columns = {f"probability_{number}": self.probabilities, f"population_size_{number}": population}
        if self.replacing:
            columns[f"draw_{number}"] = np.arange(len(self.cells)) - np.searchsorted(self.cells, self.cells) + 1
        return columns

    def fractions(self, fpc: bool) -> Floats:
        """Each cell's sampling fraction, which under unequal probabilities is the mean of those that were drawn."""
        if self.replacing:
            return np.zeros(len(self.groups))
        means = np.bincount(self.cells, self.probabilities) / np.bincount(self.cells)
        return means if fpc else (means == 1).astype(np.float64)


class Sampler:
    def __init__(
        self,
        data: Data,
        stages: Sequence[Selection],
        nonresponse: Nonresponse | None,
        fpc: bool,
        lonely_psu: Lonely,
        prefix: str,
    ) -> None:
        self.frame = frame = to_frame(data).rechunk()
        if frame.is_empty():
            raise HalfsampleError("The frame has no rows.")
        self.fpc, self.lonely_psu, self.prefix = fpc, lonely_psu, prefix
        self.levels, units = list[Level](), [group([], frame.height)]
        for stage, selection in enumerate(stages):
            level, own = build_level(frame, selection, units[-1], stage)
            self.levels.append(level)
            units.append(own)
        chances = [level.probabilities[own.codes] for level, own in zip(self.levels, units[1:], strict=True)]
        check_size("A sample", round(reduce(np.multiply, chances).sum()), 1, "Lower n.")
        # The rows in the order of their last units, and where each of those starts.
        self.rows, self.starts = np.argsort(units[-1].codes, kind="stable").astype(np.uint32), offsets(units[-1].codes)
        self.response = nonresponse and Response(frame, nonresponse, stages, units[1:], self.rows)
        if self.response:
            reached = reduce(np.multiply, chances[: self.response.stage + 1])
            self.response.check_variance(reached, (reached == 1) | fpc | stages[0]._with_replacement)

    def draw(self, seed: int) -> Design:
        stages, units = list[Drawn](), np.zeros(1, np.uint32)
        for stage, level in enumerate(self.levels):
            stages.append(Drawn(level, units, seed, stage))
            units = stages[-1].units
        places, last = _spans(self.starts, units)
        rows, codes = pl.Series(self.rows[places]), [last]
        for drawn in stages[:0:-1]:
            codes.insert(0, drawn.owners[drawn.cells][codes[0]])
        columns, product = dict[str, Floats | Indices](), np.ones(len(rows))
        for number, (drawn, own) in enumerate(zip(stages, codes, strict=True), 1):
            columns |= {name: values[own] for name, values in drawn.columns(number).items()}
            product *= columns[f"probability_{number}"]
        added = [pl.Series(self.prefix + name, values) for name, values in {"weight": 1 / product, **columns}.items()]
        frame = self.frame[rows]
        if self.response:
            frame, responded = self.response.applied(frame, self.rows[places], seed)
            added.append(responded.alias(self.prefix + "responded"))
        if taken := [column.name for column in added if column.name in frame.columns]:
            raise HalfsampleError(
                f"A sample gets columns that the frame already has: {listing(map(repr, taken), len(taken))}. "
                "Rename them, or give the plan a prefix= for the new ones."
            )
        draws, exact = self._draws(stages, codes, rows)
        structure = Structure(tuple(draws), self.lonely_psu)
        structure = collapse(structure) if self.lonely_psu == "collapse" else structure
        sample = replace(load_sample(frame.hstack(added), self.prefix + "weight", None), structure=structure, seed=seed)
        return Design._of(sample, Unequal(exact) if any(draw.probabilities is not None for draw in draws) else Taylor())

    def _draws(
        self, stages: list[Drawn], codes: list[Codes], rows: pl.Series
    ) -> tuple[list[DrawnStage], list[Sampford]]:
        """The stages that add variance. `codes` gives each row's unit at every stage."""
        draws, exact, keys = list[DrawnStage](), list[Sampford](), list[pl.Series]()
        for drawn, own in zip(stages, codes, strict=True):
            if draws and not draws[-1].fractions.any():
                break
            keys = [*keys, *(key[rows] for key in drawn.level.strata)]
            keys += [pl.Series("certain", drawn.probabilities[own] == 1)] if drawn.parted else []
            cells = _runs(keys, drawn.cells[own])
            if draws and len(cells) > len(above := draws[-1].units):
                # Strata within units are a stage at which everything is taken.
                draws.append(_draw(cells, above, drawn.owners, np.ones(len(above))))
            keys = [*keys, *(key[rows] for key in drawn.level.labels)]
            draw = _draw(_runs(keys, own), cells, drawn.cells, drawn.fractions(self.fpc))
            draws.append(replace(draw, probabilities=drawn.probabilities) if drawn.unequal and self.fpc else draw)
            if drawn.level.method == "pps":
                exact.append(Sampford(draws[-1], drawn.level.joint, drawn.groups))
        return draws, exact


def _runs(keys: list[pl.Series], codes: Codes) -> Groups:
    """From codes that are sorted."""
    return Groups(keys, codes, offsets(codes)[:-1])


def _draw(units: Groups, groups: Groups, parents: Codes, fractions: Floats) -> DrawnStage:
    return DrawnStage(units, groups, parents, np.bincount(parents).astype(np.uint32), fractions)
