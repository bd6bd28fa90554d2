"""Variances, covariances and correlations. Each is a function of the covariance matrix C of some variables."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np
import polars as pl

from halfsample._base.errors import HalfsampleError
from halfsample._base.limits import FEWER_VARIABLES, USE_STREAMING, check_memory
from halfsample._base.messages import Message
from halfsample._base.types import Codes, Floats, Mask, Variables
from halfsample._data.batches.streaming import stream_of
from halfsample._data.rows.groups import Groups
from halfsample._inference.engine.labelled import LabelledEstimates
from halfsample._inference.results.request import Request, variable_labels
from halfsample._inference.totals.ratios import values_by_row
from halfsample._inference.totals.smooth import SmoothStatistic
from halfsample._inference.totals.table import Terms, tabulate

# A variance below this share of the mean square is rounding, and the variable is a constant.
_CONSTANT = 1e-12
# A residual variance below this share of the variance is rounding, and the variable follows from the others.
_COLLINEAR = 1e-11


def variance(request: Request, variables: Variables) -> LabelledEstimates:
    columns = request.numbers(variables)
    statistics = _one_for_each_set(request, Covariance, [[column] for column in columns])
    return request.in_every_domain(statistics, [variable_labels(columns)])


def standard_deviation(request: Request, variables: Variables) -> LabelledEstimates:
    columns = request.numbers(variables)
    statistics = _one_for_each_set(request, StandardDeviation, [[column] for column in columns])
    return request.in_every_domain(statistics, [variable_labels(columns)])


def covariance(request: Request, variables: Variables) -> LabelledEstimates:
    return _of_each_pair(request, Covariance, variables, None)


def correlation(request: Request, variables: Variables, given: Variables | None) -> LabelledEstimates:
    return _of_each_pair(request, Correlation, variables, given)


def multiple_correlation(request: Request, variables: Variables, predictors: Variables) -> LabelledEstimates:
    columns = request.numbers(variables)
    others = request.numbers(predictors, "predictors")
    statistics = _one_for_each_set(request, MultipleCorrelation, [[column, *others] for column in columns])
    caption = f"With {', '.join(other.name for other in others)}"
    return request.in_every_domain(statistics, [variable_labels(columns)], [caption])


def _of_each_pair(
    request: Request, statistic: type["Moments"], variables: Variables, given: Variables | None
) -> LabelledEstimates:
    columns = request.numbers(variables)
    if len(columns) < 2:
        raise HalfsampleError(Message("{variables} must name at least two columns."))
    others = [] if given is None else request.numbers(given, "given")
    pairs = list(combinations(columns, 2))
    statistics = _one_for_each_set(request, statistic, [[*pair, *others] for pair in pairs])
    labels = pl.Series("variable", [f"{x.name}, {y.name}" for x, y in pairs])
    caption = f"Given {', '.join(other.name for other in others)}" if others else ""
    return request.in_every_domain(statistics, [labels], [caption])


def _one_for_each_set(
    request: Request, statistic: type["Moments"], sets: Sequence[Sequence[pl.Series]]
) -> list["Moments"]:
    if stream_of(request.domains) is None:
        # Each statistic holds a centred copy of its variables.
        values = request.sample.frame.height * sum(map(len, sets))
        check_memory("The centred variables", values, f"{FEWER_VARIABLES} {USE_STREAMING}.")
    return [statistic(columns, request.domains, request.sample.weight) for columns in sets]


class Moments(SmoothStatistic, ABC):
    """A function of C = Σw (v − v̄)(v − v̄)′ / Σw, over the rows that have all the variables v.

    The variables are first taken about their means, which keeps their digits, and scaled so that C has the factor
    n / (n − 1). A matrix here is variables × variables × domains × replicates.
    """

    why_undefined = "There is only one row, or a variable does not vary, so there is no estimate"
    least_rows = 2

    def __init__(self, columns: Sequence[pl.Series], domains: Groups, weight: pl.Series) -> None:
        variables = range(len(columns))
        terms = Terms(_centred_and_scaled(columns, domains, weight))
        # The first term is the sum of the weights.
        terms.add(within=variables)
        self.sum_terms = np.array([terms.add(i, within=variables) for i in variables])
        self.product_terms = np.empty((len(columns), len(columns)), np.intp)
        for i, j in combinations_with_replacement(variables, 2):
            self.product_terms[i, j] = self.product_terms[j, i] = terms.add(i, j, within=variables)
        self.weighted_terms = len(terms)
        self.count_terms = np.array([terms.add(within=variables, counts=True)], np.uint32)
        self.rows = terms.rows(domains.codes, len(domains))

    @abstractmethod
    def of_matrix(self, matrix: Floats) -> Floats:
        """The statistic, as domains × replicates."""

    @abstractmethod
    def matrix_gradient(self, matrix: Floats) -> Floats:
        """The matrix G of its derivatives by the entries of C, so that dθ = Σᵢⱼ Gᵢⱼ dCᵢⱼ."""

    def evaluate(self, totals: Floats) -> Floats:
        _, matrix, _ = self._covariances(totals)
        return self.of_matrix(matrix)[:, None]

    def gradient(self, totals: Floats) -> tuple[Codes, Floats]:
        """The chain rule, through Cᵢⱼ = mᵢⱼ − mᵢ mⱼ, where each moment m is a total over the sum of the weights."""
        weighted_totals = totals[:, :, : self.weighted_terms, None]
        moments, matrix, both_vary = self._covariances(weighted_totals)
        by_entry = np.where(both_vary, self.matrix_gradient(matrix), 0)
        by_moment = np.zeros(moments.shape)
        np.add.at(by_moment, self.product_terms, by_entry)
        symmetrized = by_entry + by_entry.swapaxes(0, 1)
        by_moment[self.sum_terms] = -(symmetrized * moments[self.sum_terms]).sum(axis=1)
        by_moment[0] = -(by_moment * moments).sum(axis=0)
        by_total = by_moment[..., 0].T / totals[:, 0, :1]
        return np.arange(self.weighted_terms, dtype=np.uint32)[None], by_total[:, None]

    def _covariances(self, totals: Floats) -> tuple[Floats, Floats, Mask]:
        """The moments as terms × domains × replicates; C; and which of its entries are of two variables that vary."""
        moments = np.moveaxis(totals[:, 0] / totals[:, 0, :1], 1, 0)
        means = moments[self.sum_terms]
        mean_products = moments[self.product_terms]
        matrix = mean_products - means[:, None] * means[None, :]
        varies = np.abs(_diagonal(matrix)) > _CONSTANT * np.abs(_diagonal(mean_products))
        both_vary = varies[:, None] & varies[None, :]
        return moments, matrix * both_vary, both_vary


def _centred_and_scaled(columns: Sequence[pl.Series], domains: Groups, weight: pl.Series) -> list[pl.Series]:
    """(v − v̄) √(n / (n − 1)) for each variable, with the mean and the n of the row's domain."""
    variables = range(len(columns))
    terms = Terms(columns)
    weight_term = terms.add(within=variables)
    count_term = terms.add(within=variables, counts=True)
    sum_terms = [terms.add(i, within=variables) for i in variables]
    totals = tabulate(terms.rows(domains.codes, len(domains)), weight).totals
    n = totals[:, count_term]
    with np.errstate(all="ignore"):
        scale = values_by_row(np.sqrt(n / np.maximum(n - 1, 1)), domains)
        means = [values_by_row(totals[:, term] / totals[:, weight_term], domains) for term in sum_terms]
    return [(column.cast(pl.Float64) - mean) * scale for column, mean in zip(columns, means, strict=True)]


class Covariance(Moments):
    """That of the first variable with the last. With a single variable, it is the variance."""

    def of_matrix(self, matrix: Floats) -> Floats:
        return matrix[0, -1]

    def matrix_gradient(self, matrix: Floats) -> Floats:
        gradient = np.zeros(matrix.shape)
        gradient[0, -1] = 1
        return gradient


class StandardDeviation(Moments):
    def of_matrix(self, matrix: Floats) -> Floats:
        return np.sqrt(matrix[0, 0])

    def matrix_gradient(self, matrix: Floats) -> Floats:
        return 0.5 / np.sqrt(matrix)


class Correlation(Moments):
    """That of the first two variables, after regression on the others: ρ = E₀₁ / √(E₀₀ E₁₁)."""

    def of_matrix(self, matrix: Floats) -> Floats:
        residual = _residual_covariances(matrix, 2)
        return residual[0, 1] / np.sqrt(residual[0, 0] * residual[1, 1])

    def matrix_gradient(self, matrix: Floats) -> Floats:
        combinations = _identity_like(matrix)
        residual = _residual_covariances(matrix, 2, combinations)
        a, b = combinations[:2]
        # Negative weights can make both variances negative, so only their product has a root.
        through_covariance = _outer(a, b) / np.sqrt(residual[0, 0] * residual[1, 1])
        through_variances = _outer(a, a) / residual[0, 0] + _outer(b, b) / residual[1, 1]
        return through_covariance - self.of_matrix(matrix) / 2 * through_variances


class MultipleCorrelation(Moments):
    """That of the first variable with the others: R = √(1 − E₀₀ / C₀₀)."""

    def of_matrix(self, matrix: Floats) -> Floats:
        return np.sqrt(1 - _residual_covariances(matrix, 1)[0, 0] / matrix[0, 0])

    def matrix_gradient(self, matrix: Floats) -> Floats:
        combinations = _identity_like(matrix)
        unexplained_share = _residual_covariances(matrix, 1, combinations)[0, 0] / matrix[0, 0]
        of_r_squared = -_outer(combinations[0], combinations[0])
        of_r_squared[0, 0] += unexplained_share
        # R has no derivative at 1, where the fit is exact, nor at 0, where no predictor varies. There it is a constant.
        is_inside = (unexplained_share != 0) & (unexplained_share != 1)
        return np.where(is_inside, of_r_squared / (2 * np.sqrt(1 - unexplained_share) * matrix[0, 0]), 0)


def _residual_covariances(matrix: Floats, count: int, combinations: Floats | None = None) -> Floats:
    """E: the covariances of the first `count` variables after regression on the others, which may be collinear.

    The others are swept out one at a time, from the last. If `combinations` is given as the identity, its first rows
    become the matrix A that makes the residuals from the variables. As A minimises E = A C A′, dE is A dC A′.
    """
    variances = np.abs(_diagonal(matrix))
    for last in range(len(matrix) - 1, count - 1, -1):
        pivot, column = matrix[last, last], matrix[:last, last]
        if combinations is not None:
            combinations[:last] -= np.where(pivot != 0, column / pivot, 0)[:, None] * combinations[last]
        matrix = matrix[:last, :last] - np.where(pivot != 0, _outer(column, column) / pivot, 0)
        varies = np.abs(_diagonal(matrix)) > _COLLINEAR * variances[:last]
        matrix = matrix * (varies[:, None] & varies[None, :])
    return matrix


def _diagonal(matrix: Floats) -> Floats:
    return np.einsum("ii...->i...", matrix)


def _outer(first: Floats, second: Floats) -> Floats:
    return first[:, None] * second[None, :]


def _identity_like(matrix: Floats) -> Floats:
    return np.eye(len(matrix))[:, :, None, None] * np.ones(matrix.shape[2:])
