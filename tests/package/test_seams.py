"""A new kind of model needs only its own class, and no result is solved for twice."""

import pickle

import numpy as np
import pytest

import elrs
from elrs._estimators.kinds import Mean
from elrs._input.settings import Settings
from elrs._results.model import Model

X = np.array([[0.4, 1.9, 0.8, 1.1, 0.2, 1.3, 0.7, 0.6], [3, 1, 4, 1, 5, 9, 2, 6]]).T


class Ratios(Mean, kind="ratios of a test"):
    calibration = "f"

    def nulls(self, model):
        return [1.0, None]

    def describe(self, core, model, report):
        report.facts.append(("Largest", f"{report.frame['estimate'].max():g}"))
        report.tables.append(("Doubled", [["", "value"], ["a", f"{2 * core.params[0]:g}"]]))
        report.notes.append("A note of its own.")


@pytest.mark.parametrize("stored", [False, True])
def test_a_new_kind_has_its_own_nulls_calibration_and_summary(stored):
    fit = elrs.Fit._new(Model("ratios", ["a", "b"], ["a", "b"]), Ratios({"x": X}, Settings()))
    fit, plain = pickle.loads(pickle.dumps(fit)) if stored else fit, elrs.mean(X)
    expected = plain.test("x0 = 1", calibration="f")
    assert fit.pvalues["a"] == fit.test("a = 1").pvalue == expected.pvalue
    assert fit.test("a = 1", calibration="chi2").pvalue == plain.test("x0 = 1").pvalue
    assert fit.tvalues["a"] == -np.sqrt(expected.statistic)
    assert np.isnan(fit.pvalues["b"])
    np.testing.assert_array_equal(fit.conf_int(), plain.conf_int(calibration="f"))
    for words in ("Largest: 3.875", "Doubled value a 1.75", "A note of its own."):
        assert words in " ".join(str(fit.summary()).split())


class Counting:
    """Passes everything on to a fit's Rust object, and lists the solves."""

    def __init__(self, core):
        self.core, self.solves = core, []

    def __getattr__(self, name):
        if name in ("test", "tests", "conf_int", "spec_test", "covariance", "standard_errors"):
            self.solves.append(name)
        return getattr(self.core, name)


@pytest.mark.parametrize(
    "make",
    [
        lambda: elrs.mean(X - 1),
        lambda: elrs.quantile(X[:, 0] - 1),
        lambda: elrs.two_sample(*X.T, ["mann_whitney", "difference"]),
    ],
    ids=["mean", "quantile", "censored"],
)
def test_reading_again_solves_nothing(make):
    def read():
        return [str(each) for each in (fit.pvalues, fit.tvalues, fit.bse, fit.summary())]

    fit = make()
    fit._core = core = Counting(fit._core)
    first, solves = read(), len(core.solves)
    for given in (fit.pvalues, fit.bse, fit.conf_int()):
        given.iloc[0] = -1
    assert read() == first
    assert len(core.solves) == solves > 0
