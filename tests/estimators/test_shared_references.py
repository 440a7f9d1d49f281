"""Every case of the reference files for regression and GEL, where those files exist."""

import numpy as np
import pandas as pd
import pytest
from support import shared_cases, shared_table

import elrs


def check(test, expected):
    if expected["check"] == "at_least":
        assert test.statistic >= expected["statistic"]
        return
    assert test.status == "converged"
    if expected["check"] == "equal":
        assert test.statistic == pytest.approx(expected["statistic"], rel=1e-6, abs=1e-6)
    else:
        assert test.statistic <= expected["statistic"] * (1 + 1e-6)


@pytest.mark.parametrize("case", shared_cases("regression"))
def test_regression(case):
    data = shared_table(case["data"])
    for name, levels in case.get("levels", {}).items():
        data[name] = pd.Categorical(data[name], levels)
    offset = np.log(data[case["log_offset"]]) if "log_offset" in case else None
    fit = elrs.glm(
        case["formula"],
        data,
        case["family"],
        case["link"],
        weights=case.get("weights"),
        offset=offset,
    )
    assert list(fit.params.index) == case["names"]
    np.testing.assert_allclose(fit.params, case["params"], rtol=1e-7)
    if "dispersion" in case:
        assert fit.dispersion == pytest.approx(case["dispersion"], rel=1e-7)
    for name, expected in zip(case["names"], case["coefficient_tests"], strict=True):
        test = fit.test({name: 0})
        check(test, expected)
        assert fit.statistics[name] == test.statistic
    check(fit.overall, case["overall_test"])
    for expected in case.get("tests", []):
        check(fit.test(expected["lhs"], expected["rhs"]), expected)
    ends = np.array(case["conf_int"])
    assert (abs(fit.conf_int(case["alpha"]).to_numpy() - ends) <= 1e-6 * np.diff(ends)).all()


def moment_function(expressions):
    def function(data, params):
        names = {**data, **{name: params[name] for name in getattr(params, "names", ())}}
        return np.column_stack([eval(expression, names) for expression in expressions])

    return function


def gel_fit(model, data):
    options, keywords = model["options"], {"method": model["method"].lower()}
    if "kernel" in options:
        keywords["smooth"] = elrs.Smooth(options["kernel"], options["bandwidth"])
    match model["kind"]:
        case "linear":
            fit = elrs.iv(model["formula"], data, model["instruments"], **keywords)
        case "mean":
            fit = elrs.mean(data[model["formula"].split()[0]].rename("Intercept"), **keywords)
        case "function":
            fit = elrs.moments(
                moment_function(model["equations"]), data, model["start"], **keywords
            )
        case _:
            equations = model["equations"] or model["formula"]
            fit = elrs.nonlinear(equations, data, model["start"], model["instruments"], **keywords)
    if "zero_lambda" in options:
        fit = fit.refit(drop_moments=options["zero_lambda"])
    if "R" in options:
        fit = fit.restrict(options["R"], options["r"])
    if "at_params" in options:
        fit = fit.at(options["at_params"], options.get("at_lambda"))
    return fit


def gel_value(fit, key, options):
    kind = key.rpartition("_")[2] if key.endswith(("implied", "robust")) else "plain"
    if key.startswith("se"):
        covariance = fit.cov_multipliers if "lambda" in key else fit.cov_params
        return np.sqrt(np.diag(covariance(kind)))
    if key.startswith("ci_"):
        kind = key[3:].removeprefix("inv").lower()
        return fit.conf_int(1 - options["level"], of=options["ci_params"], kind=kind)
    if key.startswith("prob_"):
        p = np.asarray(fit.probabilities)
        return {"first": p[:3], "min": p.min(), "max": p.max()}[key[5:]]
    if isinstance(fit, elrs.HypothesisTest):
        return fit.statistic if key == "LR" else fit.multipliers
    if key in ("LR", "LM", "J"):
        return fit.spec_test().loc[key, "statistic"]
    if key in ("df", "pvalues"):
        return fit.spec_test()[key.removesuffix("s")]
    return getattr(fit, "multipliers" if key == "lambda" else key)


@pytest.mark.parametrize("case", shared_cases("gel"))
def test_gel(case):
    model, data = case["model"], shared_table(case["data"])
    if model["kind"] == "matrix":
        g = moment_function(model["equations"])(data, None)
        fit = elrs.evaluate(g, method=model["method"].lower())
    else:
        fit = gel_fit(model, data)
        assert list(fit.params.index) == model["names"]
    assert fit.status == "converged"
    for key, expected in case["expected"].items():
        got, expected = np.asarray(gel_value(fit, key, model["options"])), np.asarray(expected)
        allowed = case["rtol"] * np.where(expected == 0, 1, abs(expected))
        assert (abs(got - expected) <= allowed).all(), (key, got, expected)
