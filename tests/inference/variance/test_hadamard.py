import numpy as np
import pytest

import halfsample as hs
from samples import refused


@pytest.fixture(scope="module")
def matrices():
    return {wanted: hs.hadamard(wanted).astype(np.int8) for wanted in (1, 2, *range(4, 1025, 4))}


@pytest.fixture(scope="module")
def orders(matrices):
    """For each order that was asked for, the one that it got."""
    return {wanted: len(matrix) for wanted, matrix in matrices.items()}


def test_every_order_is_orthogonal_and_balanced(matrices):
    for order, signs in {len(matrix): matrix for matrix in matrices.values()}.items():
        # Sums of a thousand ±1 are exact in 32 bits.
        matrix = signs.astype(np.float32)
        assert (np.abs(matrix) == 1).all(), order
        assert (matrix[:, 0] == 1).all(), order
        assert not matrix[:, 1:].sum(axis=0).any(), order
        assert np.array_equal(matrix.T @ matrix, order * np.eye(order, dtype=np.float32)), order


def test_six_orders_up_to_200_are_missed(orders):
    assert [wanted for wanted in range(4, 201, 4) if orders[wanted] != wanted] == [92, 116, 156, 172, 184, 188]


def test_a_missed_order_gets_the_next_that_can_be_built(orders):
    built = [wanted for wanted, order in orders.items() if wanted == order]
    assert orders == {wanted: min(order for order in built if order >= wanted) for wanted in orders}


def test_full_balance_takes_at_most_12_replicates_more_than_strata(orders):
    assert max(orders[strata // 4 * 4 + 4] - strata for strata in range(1, 1001)) <= 12


@pytest.mark.parametrize(("wanted", "order"), [(1, 1), (2, 2), (3, 4), (5, 8), (21, 24), (89, 96), (np.int32(9), 12)])
def test_other_orders_are_rounded_up(wanted, order):
    assert hs.hadamard(wanted).shape == (order, order)


@pytest.mark.parametrize("generator", ["1101001", "111000100110101", "1111010001001010110000111001101"])
def test_powers_of_two_are_shifts_of_herbsts_generators(generator):
    matrix = hs.hadamard(len(generator) + 1)
    columns = {"".join("1" if sign > 0 else "0" for sign in column) for column in matrix[:-1, 1:].T}
    assert columns == {generator[shift:] + generator[:shift] for shift in range(len(generator))}


@pytest.mark.parametrize("order", [0, -4, 4.0, "8", True, None, 2**16 + 1])
def test_a_bad_order_is_refused(order):
    with refused("order must be a whole number"):
        hs.hadamard(order)


def test_a_matrix_too_large_for_memory_is_refused():
    with refused("GiB"):
        hs.hadamard(2**16)
