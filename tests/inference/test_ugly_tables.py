"""Properties that must hold on small and ugly tables: ties, outliers, rare levels, zeros, units.

Each table comes from its own seed. `ELRS_TABLES=100000 pytest <this file>` makes a long run.
"""

import os
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import polars as pl
import pytest

import elrs

TABLES = int(os.environ.get("ELRS_TABLES", "600"))
FIRST = int(os.environ.get("ELRS_FIRST_TABLE", "0"))
BATCH = 100
LINKS = {"gaussian": "identity", "poisson": "log", "binomial": "logit", "gamma": "log"}


def column(rng, rows):
    values = [
        lambda: rng.normal(size=rows),
        lambda: rng.normal(size=rows).round(1),
        lambda: rng.lognormal(size=rows),
        lambda: rng.poisson(1.5, rows),
        lambda: rng.permutation(rows) < rng.integers(2, rows // 2),
        lambda: rng.exponential(size=rows) * (rng.random(rows) < 0.6),
    ][rng.integers(6)]().astype(float)
    if rng.random() < 0.15:
        values[rng.integers(rows)] = 10.0 ** rng.integers(1, 5)
    return values


@dataclass
class Table:
    """A model whose estimate under any probabilities can be found without elrs."""

    kind: str
    y: np.ndarray
    x: np.ndarray

    @classmethod
    def draw(cls, rng):
        kind = rng.choice(["gaussian"] * 4 + ["poisson", "binomial", "gamma", "correlation", "sd"])
        rows = int(rng.choice([8, 10, 14, 20, 40]))
        others = [column(rng, rows) for _ in range(rng.integers(1, 3 + (rows > 10)))]
        x, noise = np.column_stack([np.ones(rows), *others]), column(rng, rows)
        signal = np.tanh(others[0]) * rng.normal()
        y = {
            "poisson": rng.poisson(np.exp(1 + signal)),
            "binomial": rng.random(rows) < 1 / (1 + np.exp(-signal)),
            "gamma": np.exp(signal) * (np.abs(noise) + 0.1),
        }.get(kind, noise + signal * (rng.random() < 0.7))
        return cls(kind, y.astype(float), x)

    def fit(self, frame=lambda columns: columns):
        data = frame({"y": self.y} | {f"x{j}": x for j, x in enumerate(self.x.T) if j})
        if self.kind == "correlation":
            return elrs.correlation("x1", "y", data=data)
        if self.kind == "sd":
            return elrs.sd("y", data=data)
        if isinstance(data, dict):
            return elrs.glm(self.y, self.x, self.kind, LINKS[self.kind])
        terms = " + ".join(f"x{j}" for j in range(1, self.x.shape[1]))
        return elrs.glm(f"y ~ {terms}", data, self.kind, LINKS[self.kind])

    def scores(self, params):
        """Each row's moments are `x` times the first of these; the second is minus its slope."""
        eta = self.x @ params
        if self.kind == "gaussian":
            return self.y - eta, np.ones(len(eta))
        if self.kind == "gamma":
            return self.y * np.exp(-eta) - 1, self.y * np.exp(-eta)
        mu = np.exp(eta) if self.kind == "poisson" else 1 / (1 + np.exp(-eta))
        return self.y - mu, mu if self.kind == "poisson" else mu * (1 - mu)

    def estimate(self, p, start):
        """The parameters under probabilities `p`, or `None` if Newton's steps do not settle."""
        if self.kind in ("correlation", "sd"):
            (xx, xy), (_, yy) = np.cov(self.x[:, 1], self.y, aweights=p, ddof=0)
            return np.array([xy / np.sqrt(xx * yy) if self.kind == "correlation" else np.sqrt(yy)])
        params = np.array(start)
        for _ in range(30):
            residuals, slopes = self.scores(params)
            roots = np.sqrt(p * slopes)
            if not (roots > 1e-100).all() or not np.isfinite(roots * residuals).all():
                return None
            step = np.linalg.lstsq(self.x * roots[:, None], p * residuals / roots, rcond=None)[0]
            params += step
            if np.abs(self.x @ step).max() < 1e-9 * np.abs(self.x @ params).max():
                # Where the slopes span many magnitudes, rounding alone can give a short step.
                terms = self.x * (p * self.scores(params)[0])[:, None]
                unbalanced = np.abs(terms.sum(0)) > 1e-6 * (
                    p @ np.abs(self.x) + np.abs(terms).sum(0)
                )
                return None if unbalanced.any() else params
        return None


def check_probabilities(table, test, j, value, error):
    """Converged probabilities are valid, give the statistic, and have the value tested."""
    p = np.asarray(test.probabilities)
    assert (p > 0).all()
    assert p.sum() == pytest.approx(1)
    assert -2 * np.log(len(p) * p).sum() == pytest.approx(test.statistic, rel=1e-4, abs=1e-6)
    found = table.estimate(p, test.params)
    if found is not None and p.min() > 1e-6:
        assert found[j] == pytest.approx(value, rel=1e-4, abs=1e-3 * error)


def check_table(seed):
    """Returns the status of a test that some probabilities are known to satisfy."""
    rng = np.random.default_rng(seed)
    table = Table.draw(rng)
    try:
        fit = table.fit()
    except elrs.InputError:
        return "refused"
    rows, j = len(table.y), rng.integers(len(fit.params))
    lhs, estimate, error = np.eye(len(fit.params))[[j]], fit.params.iloc[j], fit.bse.iloc[j]
    if fit.status != "converged" or np.isnan(fit.test(lhs, estimate).pvalue):
        return "refused"

    # No probabilities beat the minimum at their own estimate, or are called infeasible.
    p = rng.dirichlet(np.full(rows, rng.choice([0.3, 1, 5]))) + 1e-5 / rows
    p[np.abs(table.y).argmax()] *= rng.choice([1, 1, 1e-3])
    p /= p.sum()
    reached = table.estimate(p, fit.params)
    value = estimate + 3 * error if reached is None else reached[j]
    test = fit.test(lhs, value)
    if reached is not None and test.status != "not_converged":
        assert test.statistic <= -2 * np.log(rows * p).sum() * (1 + 1e-6) + 1e-6
    if test.status == "converged":
        check_probabilities(table, test, j, value, error)

    # The test accepts just what the interval holds.
    lower, upper = fit.conf_int(of=lhs).iloc[0]
    for end in (lower, upper):
        if not np.isfinite(end):
            continue
        for share in (rng.uniform(0.3, 0.999), 1.001, rng.uniform(1.001, 3)):
            pvalue = fit.test(lhs, estimate + share * (end - estimate)).pvalue
            assert np.isnan(pvalue) or (pvalue > 0.05) == (share < 1)

    # The order of the rows, their units and the library of the frame change nothing.
    order, units = rng.permutation(rows), 10.0 ** rng.integers(-6, 7, table.x.shape[1])
    units[0] = 1
    frame = [dict] * 8 + [pd.DataFrame, pl.DataFrame]
    other = Table(table.kind, table.y[order], table.x[order] * units).fit(frame[seed % 10])
    scaled = value if table.kind in ("correlation", "sd") else value / units[j]
    again = other.test(lhs, scaled)
    if test.status == again.status == "converged" and test.statistic < rows:
        assert again.statistic == pytest.approx(test.statistic, rel=1e-4, abs=1e-6)
    return "no end" if np.isnan([lower, upper]).any() else test.status


@pytest.mark.parametrize("first", range(FIRST, FIRST + TABLES, BATCH))
def test_properties_of_ugly_tables(first):
    statuses, failures = [], []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for seed in range(first, first + BATCH):
            try:
                statuses.append(check_table(seed))
            except AssertionError as error:
                failures.append(f"table {seed}: {error}")
    assert not failures
    # Admitting failure is allowed, but must stay rare.
    assert statuses.count("converged") >= 0.7 * BATCH
    assert statuses.count("not_converged") + statuses.count("no end") <= 0.05 * BATCH


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(6417, id="a slope that a leverage point all but forbids"),
        pytest.param(4959, id="a remote basin in which the curve misses a leverage point"),
        pytest.param(10420, id="a path that stops far below the level"),
        pytest.param(21170, id="a narrow basin in which a leverage point regains its score"),
        pytest.param(59031, id="a correlation with an outlier in each column"),
    ],
)
def test_hard_tables(seed):
    assert check_table(seed) == "converged"


@pytest.mark.parametrize("seed", [15886, 20038, 21242, 21939, 59280, 60564, 62177, 64213])
@pytest.mark.filterwarnings("ignore::elrs.DataWarning")
def test_a_step_onto_a_higher_branch_does_not_cut_an_interval_short(seed):
    rng = np.random.default_rng(seed)
    fit = Table.draw(rng).fit()
    lhs = np.eye(len(fit.params))[[rng.integers(len(fit.params))]]
    for end in fit.conf_int(of=lhs).iloc[0]:
        assert fit.test(lhs, end).pvalue == pytest.approx(0.05, rel=1e-4)


@pytest.mark.parametrize(("family", "seed"), [("binomial", 39), ("poisson", 99)])
@pytest.mark.filterwarnings("ignore::elrs.DataWarning")
def test_a_dip_beside_the_flat_of_a_leverage_point_is_found(family, seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(14), rng.normal(size=(14, 2))])
    mu = np.exp(x @ [0, 0.5, -0.3])
    y = 1.0 * (rng.random(14) < mu / (1 + mu) if family == "binomial" else rng.poisson(mu))
    x[0, 2], y[0] = 1000, 0
    fit = elrs.glm(y, x, family)
    value = fit.params.iloc[1] + 2 * fit.bse.iloc[1]
    pinned = [fit.test(np.eye(3)[1:], [value, -k / 1000]).statistic for k in range(1, 11)]
    assert fit.test(np.eye(3)[[1]], value).statistic <= min(pinned)
