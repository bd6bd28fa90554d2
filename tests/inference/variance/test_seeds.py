"""A seed gives the same weights in every release. If a test here fails, the code must change and not the test."""

import numpy as np
import polars as pl
import pytest

from samples import STRATUM, UNEVEN, assert_close, build, declare, every_scheme, factors, survey

WORD = 2**64
SEEDS = [0, 1, 20240229, WORD - 1]


def mix(word):
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % WORD
    word = (word ^ word >> 27) * 0x94D049BB133111EB % WORD
    return word ^ word >> 31


def splitmix(state, index):
    return mix((state + 0x9E3779B97F4A7C15 * (index + 1)) % WORD)


def stratum_state(seed, stratum):
    return splitmix(splitmix(mix(seed), 0), stratum)


def times_drawn(seed, replicate, stratum, size, draws):
    """Each word is a fraction, whose leading digits in base `size` are draws, as many as 40 bits hold."""
    state = stratum_state(seed, stratum) ^ splitmix(splitmix(mix(seed), 1), replicate)
    digits = max(count for count in range(1, 41) if size**count <= 2**40)
    drawn = [splitmix(state, draw // digits) * size ** (draw % digits + 1) // WORD % size for draw in range(draws)]
    return np.bincount(drawn, minlength=size)


def shuffled(seed, stratum, size):
    return sorted(range(size), key=lambda psu: splitmix(stratum_state(seed, stratum), psu))


def test_the_reference_generator_is_splitmix64():
    assert [splitmix(1234567, index) for index in range(2)] == [6457827717110365317, 3203168211198807973]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("kind", "sizes"), [("rao_wu", (2, 3, 1, 12, 13, 16, 101)), ("naive", (14, 1, 14))])
def test_the_bootstrap_draws(seed, kind, sizes):
    frame = survey(sizes, rows=1)
    design = declare(frame, lonely_psu="certainty").bootstrap(19, seed=seed, kind=kind)

    def expected(replicate, stratum, size):
        draws = size - (kind == "rao_wu")
        return times_drawn(seed, replicate, stratum, size, draws) * size / draws if size > 1 else [1]

    rows = [np.concatenate([expected(replicate, *each) for each in enumerate(sizes)]) for replicate in range(19)]
    assert_close(factors(design, frame), rows, rtol=1e-15)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_groups_of_the_jackknife(seed):
    frame = survey(UNEVEN, rows=1)
    matrix = factors(declare(frame).jackknife(kind="groups", replicates=5, seed=seed), frame)
    dealt = [sum(UNEVEN[:stratum]) + psu for stratum, n in enumerate(UNEVEN) for psu in shuffled(seed, stratum, n)]
    assert list(matrix.argmin(axis=0)[dealt]) == [turn % 5 for turn in range(len(dealt))]


@pytest.mark.parametrize("seed", [None, *SEEDS])
def test_the_psus_that_the_paired_jackknife_drops(seed):
    frame = survey((2,) * 20, rows=1)
    matrix = factors(declare(frame).jackknife(kind="paired", seed=seed), frame)
    firsts = [0 if seed is None else shuffled(seed, stratum, 2)[0] for stratum in range(20)]
    assert list(matrix.argmin(axis=1)) == [2 * stratum + first for stratum, first in enumerate(firsts)]


PINNED = [
    ("bootstrap", {"replicates": 4, "seed": 1}, (2, 3, 5), "0350004400 3022001401 0302201041 3020241001"),
    ("bootstrap", {"replicates": 4, "seed": 1, "kind": "naive"}, (3, 3), "021201 102210 111012 201201"),
    ("jackknife", {"replicates": 3, "seed": 1, "kind": "groups"}, (4, 5), "404011011 220230330 022203303"),
    ("jackknife", {"seed": 1, "kind": "paired"}, (2, 2, 2, 2), "02111111 11201111 11112011 11111102"),
    ("brr", {}, (2, 2, 2, 2), "10100110 10011001 01100101 10010110 01011010 01101010 10101001 01010101"),
    (
        "brr",
        {"replicates": 12},
        (2,) * 7,
        "01010101010101 10011001100110 10100101100101 01101010100110 10100110010110 01010110101010 "
        "10101010011001 01100101011010 10010110101001 01011010010101 10011001011010 01101001101001",
    ),
    ("brr", {}, (2, 3), "41152 14430 41403 14125"),
    (
        "brr",
        {"kind": "gurney_jewett"},
        (3, 3, 3),
        "010100010 100010001 010001001 001001100 001100001 100001010 001010010 010010100 100100100",
    ),
    ("sdr", {"replicates": 4}, (7, 2), "201120111 012011202 120202020 111111111"),
]


@pytest.mark.parametrize(("scheme", "options", "sizes", "ranks"), PINNED)
def test_pinned_patterns(scheme, options, sizes, ranks):
    """Each word is a replicate, and each digit the rank of a PSU's factor among all that occur."""
    frame = survey(sizes, rows=1)
    matrix = factors(getattr(declare(frame), scheme)(**options), frame).round(9)
    found = np.searchsorted(np.unique(matrix), matrix)
    assert " ".join("".join(map(str, row)) for row in found) == ranks


@every_scheme
def test_weights_do_not_depend_on_the_order_or_the_chunks_of_the_rows(method):
    frame = survey()
    order = np.random.default_rng(1).permutation(frame.height)
    chunked = pl.concat([frame[part] for part in np.split(order, [1, 70, 75])], rechunk=False)
    assert chunked.n_chunks() > 1
    assert build(method, chunked).weights().equals(build(method, frame).weights()[order])


@pytest.mark.parametrize(
    "label", [STRATUM * 1000 - 4000, STRATUM / 7 - 0.5, STRATUM * 10**17, pl.format("stratum {}", STRATUM)]
)
def test_weights_depend_only_on_the_order_of_the_labels(label):
    frame = survey()
    assert build("bootstrap", frame.with_columns(stratum=label)).weights().equals(build("bootstrap", frame).weights())


def test_more_replicates_extend_the_fewer():
    design = declare(survey(UNEVEN, rows=2))
    assert design.bootstrap(1000, seed=5).weights()[:, :501].equals(design.bootstrap(500, seed=5).weights())


@pytest.mark.parametrize(
    ("scheme", "options"), [("bootstrap", {"replicates": 20}), ("jackknife", {"kind": "groups", "replicates": 5})]
)
def test_a_seed_is_drawn_and_recorded(scheme, options):
    replicate = getattr(declare(survey(UNEVEN)), scheme)
    first, second = replicate(**options), replicate(**options)
    assert not first.weights().equals(second.weights())
    assert first.weights().equals(replicate(**options, seed=first.seed).weights())
    assert f"seed {first.seed}" in repr(first)
