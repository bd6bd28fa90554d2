"""Design-effect models and sample planning, on bare numbers.

Each argument is a number or an array. In an array, NaN stands for a figure that does not exist, and gives NaN.
`kish_loss` is n Σw² / (Σw)², the part of a design effect that unequal weights cause.
"""

from halfsample._analysis.planning.formulas import (
    Bounds,
    best_cluster_size,
    cross_class_deff,
    deff,
    difference_variance,
    fit_k,
    fit_lambda,
    roh,
    sample_size,
    segregated_deff,
    standard_error,
    stratified_deff,
)
from halfsample._analysis.planning.variance_function import VarianceFunction, variance_function

__all__ = [
    "Bounds",
    "VarianceFunction",
    "best_cluster_size",
    "cross_class_deff",
    "deff",
    "difference_variance",
    "fit_k",
    "fit_lambda",
    "roh",
    "sample_size",
    "segregated_deff",
    "standard_error",
    "stratified_deff",
    "variance_function",
]
