"""Samples that each stood for the whole population, and whose weights were scaled so that together they do."""

from dataclasses import dataclass

from halfsample._base.types import Variable


@dataclass(frozen=True)
class PooledSamples:
    # Which sample a row is from. It is null in rows whose weights were not scaled.
    labels: Variable
    # What a message calls the samples, such as "the cycles in SDDSRVYR".
    name: str
