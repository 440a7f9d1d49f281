"""Seeded properties: identities that hold for any data, and text that always has a reading."""

import contextlib
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_certified

import elrs

seeds = st.integers(0, 2**32 - 1)
families = st.sampled_from(["gaussian", "binomial", "poisson", "gamma"])


def problem(seed, family, n=80):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=n), rng.exponential(size=n)])
    eta = x @ [0.1, 0.3, -0.2]
    draws = {
        "gaussian": eta + rng.standard_t(5, n),
        "binomial": rng.random(n) < 1 / (1 + np.exp(-eta)),
    }
    draws |= {"poisson": rng.poisson(np.exp(eta)), "gamma": rng.gamma(2, np.exp(eta))}
    return draws[family] * 1.0, x, rng


def fit(y, x, family, **keywords):
    return elrs.glm(y, x, family, "log" if family == "gamma" else None, **keywords)


@settings(max_examples=30)
@given(seeds, families, st.integers(0, 2))
def test_interval_ends_are_certified_at_the_critical_value(seed, family, j):
    y, x, _ = problem(seed, family)
    fitted = fit(y, x, family)
    for end in fitted.conf_int().iloc[j]:
        test = fitted.test({f"x{j}": end})
        assert test.statistic == pytest.approx(test.critical_value, rel=1e-7)
        eta = x @ test.params.to_numpy()
        residuals = {
            "gaussian": y - eta,
            "binomial": y - 1 / (1 + np.exp(-eta)),
            "poisson": y - np.exp(eta),
            "gamma": y / np.exp(eta) - 1,
        }
        assert_certified(test, x * residuals[family][:, None])


@settings(max_examples=30)
@given(seeds, families, st.integers(0, 2), st.sampled_from([1e-150, 1e-8, 1e8, 1e150]))
def test_units_order_and_shifts_change_no_statistic(seed, family, j, factor):
    y, x, rng = problem(seed, family)
    expected, order, scaled = fit(y, x, family).statistics, rng.permutation(len(y)), x.copy()
    scaled[:, j] *= factor
    response = y / factor if family == "gaussian" and 1e-9 < factor < 1e9 else y
    np.testing.assert_allclose(
        fit(response[order], scaled[order], family).statistics, expected, rtol=1e-7, atol=1e-9
    )
    np.testing.assert_allclose(
        fit(y, x + np.array([0, 1e6, -2e3]), family).statistics[1:],
        expected[1:],
        rtol=1e-6,
        atol=1e-8,
    )


@settings(max_examples=20)
@given(seeds, families, st.sampled_from(["el", "et", "etel"]))
def test_counts_equal_repeated_rows(seed, family, method):
    y, x, rng = problem(seed, family)
    counts = rng.integers(0, 4, len(y))
    counted = fit(y, x, family, freq_weights=counts, method=method)
    repeated = fit(np.repeat(y, counts), np.repeat(x, counts, axis=0), family, method=method)
    np.testing.assert_allclose(
        counted.to_frame().iloc[:, :-1], repeated.to_frame().iloc[:, :-1], rtol=1e-6, atol=1e-9
    )
    assert counted.overall.log_likelihood == pytest.approx(repeated.overall.log_likelihood)


@settings(max_examples=4)
@given(seeds, families)
def test_one_thread_and_two_give_identical_bits(seed, family):
    y, x, _ = problem(seed, family, n=30_000)

    def run(threads):
        control = elrs.Control(threads=threads)
        fitted = fit(y, x, family, control=control)
        test = fitted.test("x1 = 0.29")
        return [
            *fitted.params,
            *fitted.conf_int().to_numpy().flat,
            *test.probabilities,
            elrs.evaluate(x[:, 1:] - [0, 1], control=control).statistic,
        ]

    assert run(1) == run(2)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*"xw01.e()[]`,=+-*/^~ '", "exp(", "Intercept", "np.", "**", "1e999", "é"]),
        max_size=10,
    ).map("".join)
)
def test_any_text_is_a_hypothesis_or_an_input_error(text):
    y, x, _ = problem(0, "gaussian")
    fitted = elrs.lm("y ~ x + w", {"y": y, "x": x[:, 1], "w": x[:, 2]})
    with warnings.catch_warnings(), contextlib.suppress(elrs.InputError):
        warnings.simplefilter("ignore", elrs.ConvergenceWarning)
        assert not fitted.test(text).statistic < 0
