"""Instruments, equations, functions, every method, and dependent rows."""

import threading

import numpy as np
import pandas as pd
import pytest
import slow_gel
from linearmodels.iv import IV2SLS, IVGMMCUE
from scipy import optimize
from support import table

import elrs

METHODS = ["el", "et", "eel", "reel", "hd", "etel", "ethd", -2.0]


def named(method):
    return method if isinstance(method, str) else elrs.CressieRead(method)


def linear(data, params):
    residual = data.y.to_numpy() - params[0] - params[1] * data.x.to_numpy()
    return np.column_stack([np.ones(len(data)), data.z1, data.z2]) * residual[:, None]


def stated(frame, **keywords):
    """One model in every way that it can be stated."""
    start = {"Intercept": 0, "b": 0}
    system = [f"{z} * (y - Intercept - b*x)" for z in ("1", "z1", "z2")]
    return [
        elrs.iv("y ~ x", frame, "z1 + z2", **keywords),
        elrs.iv(
            frame.y,
            frame.assign(one=1)[["one", "x"]],
            frame.assign(one=1)[["one", "z1", "z2"]],
            **keywords,
        ),
        elrs.nonlinear("y ~ Intercept + b*x", frame, start, "z1 + z2", **keywords),
        elrs.nonlinear(system, frame, start, **keywords),
        elrs.moments(linear, frame, [0, 0], **keywords),
    ]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_and_statement_agrees_with_scipy(frame, method):
    z, y, x = (
        np.column_stack([np.ones(160), frame.z1, frame.z2]),
        frame.y.to_numpy(),
        frame.x.to_numpy(),
    )

    def moments(a, b):
        return z * (y - a - b * x)[:, None]

    minimum, params = slow_gel.minimize(lambda theta: moments(*theta), [1.3, 0.6], method)
    constrained = slow_gel.minimize(lambda theta: moments(theta[0], 0.4), [1.3], method)[0]
    for fit in stated(frame, method=named(method)):
        np.testing.assert_allclose(fit.params, params, rtol=2e-6)
        _, multipliers, probabilities = slow_gel.solve(moments(*fit.params), method)
        np.testing.assert_allclose(fit.multipliers, multipliers, rtol=1e-6)
        np.testing.assert_allclose(fit.probabilities, probabilities, rtol=1e-7)
        assert fit.spec_test().loc["LR", "statistic"] == pytest.approx(minimum, abs=1e-9)
        assert fit.test([0, 1], 0.4).statistic == pytest.approx(constrained - minimum, rel=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_nonlinear_and_plain_models(frame, method):
    x, y, z = frame.x.to_numpy(), frame.events.to_numpy(), frame.z1.to_numpy()
    fit = elrs.nonlinear(
        "events ~ exp(a + b*x)", frame, {"a": 3, "b": 3}, "x + z1", method=named(method)
    )
    expected = slow_gel.minimize(
        lambda t: np.column_stack([x**0, x, z]) * (y - np.exp(t[0] + t[1] * x))[:, None],
        [1, 0.3],
        method,
    )
    np.testing.assert_allclose(fit.params, expected[1], rtol=2e-6)
    g = np.column_stack([y - np.exp(1 + 0.3 * x), x * (y - np.exp(1 + 0.3 * x))])
    tests = [
        elrs.evaluate(g, method=named(method)),
        elrs.mean(g, method=named(method)).test(value=[0, 0]),
        elrs.glm("events ~ x", frame, "poisson", method=named(method)).test(value=[1, 0.3]),
    ]
    assert [test.statistic for test in tests] == pytest.approx([slow_gel.solve(g, method)[0]] * 3)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"clusters": np.arange(160) % 37},
        {"freq_weights": np.arange(160) % 3},
        {"smooth": elrs.Smooth("bartlett", 2.5)},
    ],
)
def test_statements_agree_on_covariances_and_intervals(frame, keywords):
    def results(fit):
        kinds = ["plain", "implied"] + ([] if "smooth" in keywords else ["robust"])
        parts = [of(kind) for kind in kinds for of in (fit.cov_params, fit.cov_multipliers)]
        parts += [fit.conf_int(of=[[0, 1]], kind=kind) for kind in ("lr", "lm", "j", "wald")]
        return np.concatenate([np.ravel(part) for part in [*parts, fit.spec_test()]])

    first, *others = stated(frame, **keywords)
    for fit in others:
        np.testing.assert_allclose(results(fit), results(first), rtol=1e-6, atol=1e-10)


def test_schooling_matches_checked_values():
    fit = elrs.iv(
        "np.log(wage) ~ educ + exper + I(exper**2)",
        table("mroz_wage"),
        "exper + I(exper**2) + motheduc + fatheduc + huseduc",
    )
    np.testing.assert_allclose(fit.spec_test().statistic, [1.081, 1.145, 1.044], rtol=5e-4)
    for kind, ends in {
        "lr": [0.03613, 0.1199],
        "lm": [0.03323, 0.1166],
        "j": [0.0368, 0.1221],
    }.items():
        np.testing.assert_allclose(fit.conf_int(of="educ", kind=kind).iloc[0], ends, rtol=5e-4)
    errors = [
        fit.cov_params(kind).loc["educ", "educ"] ** 0.5 for kind in ("plain", "implied", "robust")
    ]
    np.testing.assert_allclose(errors, [0.02127, 0.02109, 0.02107], rtol=3e-4)
    assert "First-stage F" in str(fit.summary())


def test_eel_and_the_first_stage_agree_with_linearmodels(frame):
    formula = "y ~ 1 + w + [x ~ z1 + z2]"
    peer = IVGMMCUE.from_formula(formula, frame, center=False).fit(
        opt_options={"method": "Nelder-Mead", "options": {"xatol": 1e-8, "fatol": 1e-12}}
    )
    fit = elrs.iv("y ~ w + x", frame, "w + z1 + z2", method="eel")
    np.testing.assert_allclose(fit.params, peer.params, rtol=1e-5)
    assert fit.spec_test().loc["J", "statistic"] == pytest.approx(peer.j_stat.stat)
    stage = (
        IV2SLS.from_formula(formula, frame).fit(cov_type="unadjusted", debiased=True).first_stage
    )
    assert fit.first_stage()["x"] == pytest.approx(stage.diagnostics.loc["x", "f.stat"])


def test_eel_probabilities_can_be_shifted(frame):
    fit = elrs.iv("y ~ x", frame, "z1 + z2", method="eel").at([1, 2])
    raw, p, shifted = (
        fit.implied_probabilities(kind) for kind in ("unnormalized", "normalized", "shifted")
    )
    np.testing.assert_allclose(raw, (1 + linear(frame, [1, 2]) @ fit.multipliers.to_numpy()) / 160)
    assert p.min() < 0
    np.testing.assert_allclose(shifted, (p - p.min()) / (1 - 160 * p.min()), atol=1e-15)


def test_a_users_divergence_and_solver(frame):
    expected = elrs.iv("y ~ x", frame, "z1 + z2", method="hd")
    own = elrs.Divergence(
        lambda v: -v / (1 - v / 2), lambda v: -((1 - v / 2) ** -2), lambda v: -((1 - v / 2) ** -3)
    )
    np.testing.assert_allclose(expected.refit(method=own).conf_int(), expected.conf_int())
    with pytest.raises(elrs.InputError, match="rescale rho"):
        expected.refit(method=elrs.Divergence(lambda v: -(v**2), lambda v: -2 * v, lambda v: -2))
    starts = []

    def solver(g, start):
        starts.append(start)
        value, multipliers, _ = slow_gel.solve(g, "hd")
        return (start, np.inf) if multipliers is None else (multipliers, value / 2)

    control = elrs.Control(multiplier_solver=solver, multiplier_start=[0.01, 0, 0])
    np.testing.assert_allclose(expected.refit(control=control).params, expected.params)
    test = elrs.evaluate(linear(frame, [1.2, 0.6]), method="hd", control=control)
    assert (test.status, test.iterations, list(starts[0])) == ("converged", 0, [0.01, 0, 0])


def test_jacobians_of_both_shapes_and_a_wrong_one(frame):
    def by_row(data, params):
        return (
            -np.column_stack([data.x**0, data.z1, data.z2])[:, :, None]
            * np.column_stack([data.x**0, data.x])[:, None, :]
        )

    expected = elrs.iv("y ~ x", frame, "z1 + z2").bse
    for jacobian in (by_row, lambda data, params: by_row(data, params).mean(axis=0)):
        np.testing.assert_allclose(
            elrs.moments(linear, frame, [0, 0], jacobian).bse, expected, rtol=1e-8
        )
    with pytest.raises(elrs.InputError, match="does not match"):
        elrs.moments(linear, frame, [0, 0], lambda data, params: -by_row(data, params))


def test_a_function_runs_on_the_callers_thread_and_its_exception_comes_back(frame):
    threads, errors = set(), []

    def function(data, params):
        threads.add(threading.get_ident())
        if errors:
            raise errors[0]
        return linear(data, params)

    fit = elrs.moments(function, frame, [0, 0])
    fit.conf_int()
    assert threads == {threading.get_ident()}
    errors.append(KeyError("mine"))
    with pytest.raises(KeyError) as raised:
        fit.test("theta1 = 0.5")
    assert raised.value is errors[0]


def test_columns_twelve_orders_of_magnitude_apart(frame):
    expected = stated(frame)[0]
    for fit in stated(
        frame.assign(x=frame.x * 1e-6, z1=frame.z1 * 1e6, z2=frame.z2 * 1e-6, y=frame.y * 1e6)
    ):
        np.testing.assert_allclose(fit.params / [1e6, 1e12], expected.params, rtol=1e-8)
        np.testing.assert_allclose(fit.statistics.iloc[1], expected.statistics.iloc[1], rtol=1e-8)


def test_a_start_outside_the_hull_is_recovered_from(frame):
    data = pd.DataFrame({"x": 5 + 2 * frame.z1.iloc[:50]})
    equations = [
        "x ~ m",
        "x**2 ~ m**2 + s",
        "x**3 ~ m**3 + 3*m*s",
        "x**4 ~ m**4 + 6*m**2*s + 3*s**2",
    ]
    near = elrs.nonlinear(equations, data, {"m": 5, "s": 4})
    assert near.at([1, 1]).status == "infeasible"
    np.testing.assert_allclose(
        elrs.nonlinear(equations, data, {"m": 1, "s": 1}).params, near.params
    )
    assert near.resid.shape == near.fittedvalues.shape == (50, 4)


def test_weak_instruments_give_unbounded_intervals(frame):
    weak = frame.assign(z=np.random.default_rng(0).normal(size=160))
    fit = elrs.iv("y ~ x", weak, "z")
    assert np.isinf(fit.conf_int().loc["x"]).any()
    assert "is unbounded" in str(fit.summary())


def test_restrict_refit_and_at(frame):
    fit = elrs.iv("y ~ x + w", frame, "w + z1 + z2 + g")
    restricted, minimum = fit.restrict("w = -0.3"), fit.spec_test().statistic["LR"]
    assert restricted.spec_test().statistic["LR"] == pytest.approx(
        minimum + fit.test("w = -0.3").statistic
    )
    assert (restricted.spec_test().df["J"], restricted.bse["w"]) == (4, 0)
    joint = fit.test("w = -0.3, x = 0.5").statistic - fit.test("w = -0.3").statistic
    assert restricted.test("x = 0.5").statistic == pytest.approx(joint)
    assert "fixed" in str(restricted.summary())
    assert np.isnan(restricted.pvalues["w"])
    dropped, fewer = fit.refit(drop_moments=["z2"]), elrs.iv("y ~ x + w", frame, "w + z1 + g")
    np.testing.assert_allclose(dropped.conf_int(), fewer.conf_int())
    assert dropped.multipliers["z2"] == dropped.multiplier_table().std_error["z2"] == 0
    np.testing.assert_allclose(
        fit.refit(clusters="cluster").bse,
        elrs.iv("y ~ x + w", frame, "w + z1 + z2 + g", clusters="cluster").bse,
    )
    again = fit.at(fit.params, fit.multipliers).spec_test()
    assert (again.statistic["LR"], again.df["LR"]) == (pytest.approx(minimum), 6)


def test_clusters_are_summed_and_become_the_observations(frame):
    fit = elrs.iv("y ~ x", frame, "z1 + z2", clusters="cluster")
    sums = pd.DataFrame(linear(frame, [1.2, 0.5])).groupby(frame.cluster.to_numpy()).sum()
    at = fit.at([1.2, 0.5])
    assert at.spec_test().statistic["LR"] == pytest.approx(slow_gel.solve(sums.to_numpy(), "el")[0])
    assert list(at.probabilities.index) == list(sums.index)
    assert fit.nobs == len(sums) == len(fit.influence().displacement)


@pytest.mark.parametrize(
    ("kernel", "inflation", "weights"),
    [("truncated", 5, [1] * 5), ("bartlett", 3.75, [0.2, 0.6, 1, 0.6, 0.2])],
)
def test_smoothing_follows_its_definition(frame, kernel, inflation, weights):
    smooth = elrs.Smooth(kernel, 2.5)
    smoothed = np.convolve(frame.y, np.divide(weights, sum(weights)), "valid")
    fit = elrs.mean(frame.y, smooth=smooth)
    expected = slow_gel.solve(smoothed[:, None] - 1.2, "el")[0] / inflation
    assert fit.params.item() == pytest.approx(smoothed.mean())
    assert (
        fit.test(value=1.2).statistic,
        elrs.evaluate(frame.y - 1.2, smooth=smooth).statistic,
    ) == pytest.approx((expected,) * 2)
    assert list(fit.probabilities.index) == list(frame.index[2:-2])
    with pytest.raises(elrs.InputError, match="neighbours"):
        fit.test(value=1.2, calibration="bootstrap")


def test_andrews_bandwidth_follows_its_definition(frame):
    series = frame.assign(y=frame.y.rolling(4, min_periods=1).mean())
    theta = optimize.least_squares(lambda t: linear(series, t).mean(axis=0), [0, 0]).x
    g = linear(series, theta) - linear(series, theta).mean(axis=0)
    residuals = g[1:] - g[:-1] @ np.linalg.lstsq(g[:-1], g[1:], rcond=None)[0]
    fits = [np.polyfit(column[:-1], column[1:], 1, full=True) for column in residuals.T[1:]]
    a, squares = np.array([fit[0][0] for fit in fits]), np.array([fit[1][0] for fit in fits])
    alpha = np.average(4 * a**2 / (1 - a**2) ** 2, weights=squares**2 / (1 - a) ** 4)
    fit = elrs.iv("y ~ x", series, "z1 + z2", smooth=elrs.Smooth())
    assert fit.bandwidth == pytest.approx(1.1447 * (159 * alpha) ** (1 / 3), rel=1e-6)
    assert fit.refit(drop_moments=[2]).bandwidth == fit.bandwidth


@pytest.mark.filterwarnings("ignore::elrs.ConvergenceWarning")
@pytest.mark.parametrize("method", ["hd", "reel"])
def test_a_bounded_criterion_does_not_converge_at_its_bound(method):
    # No gamma distribution of shape 0 has a positive mean. The criterion levels off on the way.
    x = np.random.default_rng(1).gamma(4, 2, 40)
    equations = ["x ~ k * s", "(x - k * s)**2 ~ k * s**2", "1 / x ~ 1 / ((k - 1) * s)"]
    fit = elrs.nonlinear(equations, {"x": x}, {"k": 4, "s": 2}, method=method)
    assert not np.isfinite(fit.test("k = 0").statistic)


def test_euclidean_likelihood_needs_zero_in_the_plane_of_the_rows():
    x = np.random.default_rng(0).normal(size=30)
    assert elrs.evaluate(x + 100, method="eel").status == "converged"
    assert elrs.evaluate(np.column_stack([x, 1 - 2 * x]), method="eel").status == "infeasible"


def test_a_hypothesis_below_a_local_minimum_is_not_given_a_statistic():
    # The first moment holds at -3 and at 3. The second prefers 3, but hardly moves in between.
    x, z = np.random.default_rng(0).normal(size=(2, 2000))
    equations = ["x + 9 - a**2", "z + 0.002 * (3 - a)"]
    fit = elrs.nonlinear(equations, {"x": x, "z": z - z.mean()}, {"a": -3})
    assert fit.params["a"] < 0
    with pytest.warns(elrs.ConvergenceWarning, match="only a local minimum"):
        test = fit.test({"a": np.sqrt(9 + x.mean())})
    assert np.isnan(test.statistic)


@pytest.mark.parametrize("kind", ["lr", "j"])
def test_an_interval_stops_at_the_first_rejected_value_under_a_weak_instrument(kind):
    for seed in range(25):
        z, u, v = np.random.default_rng(seed).normal(size=(3, 200))
        x = 0.1 * z + u + 0.3 * v
        fit = elrs.iv(x + u, x, z)
        lower, upper = fit.conf_int(kind=kind).iloc[0]
        # With one moment, both statistics are those of the mean of z (y - b x), on a fine grid.
        grid = fit.params.item() + np.tan(np.linspace(-1.57, 1.57, 1001))
        g = z[:, None] * ((x + u)[:, None] - x[:, None] * grid)
        j = g.sum(axis=0) ** 2 / (g**2).sum(axis=0)
        rejected = grid[(j if kind == "j" else elrs.screen(g).statistic) > 3.8415]
        assert not ((lower < rejected) & (rejected < upper)).any()
        for end in {lower, upper} - {-np.inf, np.inf}:
            test = fit.restrict({"x0": end}).spec_test().statistic[kind.upper()]
            assert test == pytest.approx(3.841459)


def test_a_moment_that_jumps_is_refused_by_name():
    for seed in range(8):
        x = np.random.default_rng(seed).exponential(size=40)
        with pytest.raises(elrs.InputError, match=r"'m'.*smooth"):
            elrs.moments(lambda x, p: (x < p["m"]) - 0.5, x, {"m": 1.0})
        huber = elrs.moments(lambda x, p: np.clip(x - p["m"], -1, 1), x, {"m": 1.0})
        assert np.clip(x - huber.params["m"], -1, 1).sum() == pytest.approx(0, abs=1e-7)
