"""What every part of the facade shares."""

from typing import Self

from halfsample._inference.sample.sample import Sample
from halfsample._inference.variance.method import VarianceMethod


class Base:
    __slots__ = ("_method", "_sample")
    _sample: Sample
    _method: VarianceMethod

    @classmethod
    def _of(cls, sample: Sample, method: VarianceMethod) -> Self:
        design = cls.__new__(cls)
        design._sample, design._method = sample, method
        return design
