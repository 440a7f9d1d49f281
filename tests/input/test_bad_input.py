"""Each kind of bad input gets an error that names its cause."""

import numpy as np
import pandas as pd
import pytest

import elrs
from elrs import Control, Smooth, evaluate, glm, iv, lm, mean, moments, nonlinear


def gap(d, name="y", value=np.nan):
    d.loc[d.index[9], name] = value
    return d


CASES = {
    "no rows": lambda d: lm("y ~ x", d[:0]),
    "no rows$": lambda d: evaluate(np.empty((0, 2))),
    "too few rows": lambda d: lm("y ~ x + w", d[:3]),
    "'x' is infinite in row 118": lambda d: lm("y ~ x", gap(d, "x", np.inf)),
    "g is infinite in row 1": lambda d: evaluate(np.array([1, np.inf, -1])),
    r"'np.log\(events\)' is infinite": lambda d: lm("y ~ np.log(events)", d),
    "missing .* 'y' .*row 118": lambda d: lm("y ~ x", gap(d), missing="raise"),
    "missing must be": lambda d: mean(d.y, missing="keep"),
    "not negative": lambda d: mean(d.y, weights=d.x),
    "all zero": lambda d: mean(d.y, freq_weights=0 * d.x),
    "has 5 rows, against 160": lambda d: lm("y ~ x", d, weights=np.ones(5)),
    "index of y differs": lambda d: lm(d.y[::-1], d[["x"]]),
    "between 0 and 1": lambda d: glm("events ~ x", d, "binomial"),
    "must not be negative": lambda d: glm("y ~ x", d, "poisson"),
    "must be positive": lambda d: glm("events ~ x", d, "gamma"),
    "two labels, but 'g' has 3": lambda d: glm("g ~ x", d, "binomial"),
    "holds labels": lambda d: lm("g ~ x", d),
    "has no logit link": lambda d: glm("events ~ x", d, "poisson", "logit"),
    "family must be one of": lambda d: glm("y ~ x", d, "normal"),
    "method must be one of": lambda d: mean(d.y, method="gmm"),
    "'s' is a linear combination of 'x', 'w'": lambda d: lm(
        "y ~ x + z1 + w + s", d.assign(s=d.x - 3 * d.w)
    ),
    "separation: .*'x'": lambda d: glm("hit ~ x + w", d.assign(hit=d.x > 0.1), "binomial"),
    r"separation: 'g\[T.b\]'": lambda d: glm(
        "hit ~ x + g", d.assign(hit=d.hit | (d.g == "b")), "binomial", "probit"
    ),
    r"separation: 'g\[T.c\]'": lambda d: glm(
        "events ~ g", d.assign(events=d.events * (d.g != "c")), "poisson"
    ),
    "fits the data exactly": lambda d: lm("y ~ x", d.assign(y=2 * d.x + 1)),
    "Did you mean 'count'": lambda d: lm("y ~ cuont", d),
    "Did you mean 'Intercept'": lambda d: lm("y ~ x", d).test("intercept = 0"),
    r"Did you mean 'g\[T.b\]'": lambda d: lm("y ~ g", d).test("g = 0"),
    "contradictory": lambda d: lm("y ~ x + w", d).test("x = 1, w = 1, x + w = 3"),
    "contradictory: equation 2": lambda d: lm("y ~ x + w", d).test("x / w = 1, w / x = 3"),
    "one column for each": lambda d: lm("y ~ x", d).test(np.eye(3)),
    "alpha must lie": lambda d: mean(d.y).conf_int(95),
    "too few for alpha": lambda d: mean(d.y).test(value=1, calibration="bootstrap", draws=10),
    "vary independently": lambda d: lm("y ~ x", d).conf_region(["x", "exp(x)"]),
    "not arithmetic": lambda d: lm("y ~ x", d).test("x % 2 = 1"),
    "unknown function": lambda d: lm("y ~ x", d).test("print(x) = 1"),
    "longer than the limit": lambda d: lm("y ~ x", d).test("x" + " + x" * 30_000),
    "nested deeper": lambda d: lm("y ~ x", d).test("(" * 200 + "x" + ")" * 200),
    "more than the limit": lambda d: evaluate(np.broadcast_to(0.0, (3, 10**6))),
    "interaction": lambda d: lm("y ~ x * g", d).pairwise("g"),
    "unknown category": lambda d: lm("y ~ g", d).predict(d.assign(g="z")),
    "as many moments as parameters, so": lambda d: iv("y ~ x + w", d, "z1"),
    "1 moments for 2 parameters": lambda d: iv("y ~ x", d, "z1 + z2").refit(drop_moments=[1, 2]),
    "instruments are collinear": lambda d: iv("y ~ x", d, "z1 + I(2 * z1)"),
    "'b' is in no equation": lambda d: nonlinear("y ~ a", d, {"a": 0, "b": 0}, "z1"),
    "both a column and a parameter": lambda d: nonlinear("y ~ w * x", d, {"w": 0}),
    "not identified": lambda d: nonlinear("y ~ a * b * x", d, {"a": 1, "b": 1}, "z1 + z2"),
    "not finite at the start": lambda d: nonlinear("y ~ log(a) * x", d, {"a": -1}, "z1"),
    r"returned shape \(2, 160\)": lambda d: moments(lambda d, p: [d.y - p[0], d.x], d, [0]),
    "NaN or infinite at the start": lambda d: moments(lambda d, p: np.log(d.y - p[0]), d, [0]),
    "too wide": lambda d: mean(d.y, smooth=Smooth(bandwidth=80)),
    "inside a smoothed series": lambda d: mean(gap(d).y, smooth=Smooth()),
    "3 clusters are too few": lambda d: lm("y ~ x + w + z1", d, clusters="g"),
    "does not apply to ETEL": lambda d: iv("y ~ x", d, "z1 + z2", method="etel").cov_params(
        "robust"
    ),
    "max_iterations": lambda d: Control(max_iterations=0),
    "tolerance must lie": lambda d: Control(tolerance=2),
    "q must lie": lambda d: elrs.quantile(d.y, 50),
    "too few distinct values": lambda d: elrs.sd(d.hit),
    "on a line": lambda d: elrs.correlation(d.x, 2 * d.x),
    "dates or times": lambda d: lm("y ~ t", d.assign(t=pd.date_range("2020", periods=160))),
    "Did you mean 'mroz'": lambda d: elrs.datasets.load("Mroz87"),
}


@pytest.mark.parametrize("message", CASES)
def test_bad_input(frame, message):
    with pytest.raises(elrs.InputError, match=message):
        CASES[message](frame)


def test_an_expression_is_never_run(frame, tmp_path):
    marker = tmp_path / "ran"
    for text in (f"open({str(marker)!r}, 'w') = 1", f"__import__('os').mkdir({str(marker)!r})"):
        with pytest.raises(elrs.InputError):
            lm("y ~ x", frame).test(text)
        with pytest.raises(elrs.InputError):
            nonlinear(f"y ~ a + {text}", frame, {"a": 0})
    assert not marker.exists()
