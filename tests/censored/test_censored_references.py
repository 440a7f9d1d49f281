"""The censored reference cases, where that file exists."""

import numpy as np
import pytest
from support import shared_cases

import elrs
from elrs import kernels

# Some cases are left-censored only, and rightly coded with 1 and 2.
pytestmark = pytest.mark.filterwarnings("ignore:status holds only 1 and 2")


def kernel(name, t=None, tau=None):
    return {
        "rmst": lambda: kernels.rmst(tau),
        "survival": lambda: kernels.survival(t),
        "x_greater_than": lambda: kernels.separable(lambda x: x > t),
        "x_mean": lambda: "mean",
        "x_rmst": lambda: kernels.rmst(tau),
    }.get(name, lambda: name)()


@pytest.mark.parametrize("case", shared_cases("censored"))
def test_reference_case(case):
    given, expected, rtol = [kernel(**k) for k in case["kernels"]], case["expected"], case["rtol"]
    if "y" in case:
        status, weights = (case["dx"], case["dy"]), (case.get("wx"), case.get("wy"))
        fit = elrs.two_sample(
            case["x"], case["y"], given, status=status, freq_weights=weights, horizon=None
        )
    else:
        fit = elrs.one_sample(
            case["x"], given, status=case["dx"], freq_weights=case.get("wx"), horizon=None
        )
    test, statistic = fit.test(value=case["value"]), float(expected["statistic"])
    assert test.status == ("infeasible" if np.isinf(statistic) else "converged")
    assert test.df == len(given)
    slack = 1 if np.isinf(statistic) else max(1, statistic)
    np.testing.assert_allclose(test.pvalue, expected["pvalue"], rtol=rtol * slack)
    np.testing.assert_allclose(test.statistic, statistic, rtol=rtol)
    found = {
        "estimate": lambda: fit.params,
        "conf_int": lambda: fit.conf_int().iloc[0],
        "jumps_x": lambda: test.jumps[0],
        "jumps_y": lambda: test.jumps[1],
        "lambda": lambda: test.multipliers,
    }
    for name in expected.keys() - {"statistic", "pvalue"}:
        np.testing.assert_allclose(found[name](), expected[name], rtol=rtol, err_msg=name)
