"""The negative binomial and Tweedie families, and exposure."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from applied_support import panel
from numpy.testing import assert_allclose

import elrs

DATA = panel()


def test_the_shape_is_the_likeliest_and_is_held_in_tests():
    fit = elrs.glm("count ~ x + g", DATA, "negative_binomial", exposure="time")
    model = smf.negativebinomial("count ~ x + g", DATA, exposure=DATA.time)
    peer = model.fit(model.fit(disp=0).params, method="newton", tol=1e-12, disp=0).params
    assert_allclose([*fit.params, 1 / fit.shape], peer[[*fit.params.index, "alpha"]], 1e-7)
    held = elrs.glm(
        "count ~ x + g + offset(np.log(time))", DATA, "negative_binomial", shape=fit.shape
    )
    pd.testing.assert_frame_equal(held.to_frame(), fit.to_frame())


def test_counts_that_are_not_overdispersed_are_poisson():
    fit, poisson = (elrs.glm("k ~ x", DATA, name) for name in ("negative_binomial", "poisson"))
    assert (fit.shape, poisson.shape) == (np.inf, None)
    pd.testing.assert_frame_equal(fit.to_frame(), poisson.to_frame())


@pytest.mark.parametrize("power", [1.2, 1.5, 2.5])
@pytest.mark.parametrize("link", ["log", "sqrt", "identity"])
@pytest.mark.filterwarnings("ignore:The .* link function")
def test_tweedie_equals_statsmodels(power, link):
    data = DATA.assign(y=DATA["count"] + 3)
    fit = elrs.glm("y ~ d + g", data, "tweedie", link, power=power)
    family = sm.families.Tweedie(getattr(sm.families.links, link.title())(), power)
    peer = smf.glm("y ~ d + g", data, family=family).fit(
        tol=1e-14, tol_criterion="params", cov_type="HC0"
    )
    assert_allclose(fit.params, peer.params[fit.params.index], 1e-7)
    assert_allclose(fit.bse, peer.bse[fit.params.index], 1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exposure": "x"}, "exposure must be positive, but is -"),
        ({"exposure": "time", "link": "sqrt"}, "needs the log link"),
        ({"shape": 2}, "belongs to the negative binomial"),
        ({"family": "negative_binomial", "shape": -1}, "must be positive"),
        ({"family": "tweedie", "power": -1}, "power must lie"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(elrs.InputError, match=words):
        elrs.glm("count ~ x", DATA, **{"family": "poisson"} | options)
