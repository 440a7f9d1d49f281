"""Objects that pickle by the path of their module open whole, wherever their code now lives."""

import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import elrs

FOLDER = ROOT / "tests" / "stored" / "by-module"
FORMULA = "np.log(time) ~ celltype + center(karno)"


def opened(name):
    return pickle.loads((FOLDER / f"{name}.pkl").read_bytes())


@pytest.fixture
def data():
    rows = elrs.datasets.load("veteran").iloc[::3].astype({"karno": float})
    rows.loc[3, "karno"] = np.nan
    return rows.assign(ward=np.arange(46) // 2)


@pytest.fixture
def fit(data):
    with pytest.warns(elrs.DroppedRowsWarning):
        return elrs.lm(FORMULA, data, clusters="ward")


def test_every_public_function_class_and_method_is_found():
    stored = opened("names")
    assert len(stored) > 70
    for path, value in stored.items():
        current = elrs
        for name in path.split("."):
            current = getattr(current, name)
        assert value is current or value.__name__ == current.__name__ == name, path
        assert value is current or inspect.isfunction(value), path


def test_stored_methods_can_be_called(fit):
    stored = opened("names")
    for name in ("conf_int", "cov_params", "to_frame"):
        pd.testing.assert_frame_equal(stored[f"Fit.{name}"](fit), getattr(fit, name)())
    censored = elrs.one_sample([1, 2, 4, 7], status=[1, 0, 1, 1])
    pd.testing.assert_frame_equal(stored["CensoredFit.conf_int"](censored), censored.conf_int())


def test_settings():
    assert opened("settings") == [
        elrs.Control(50, 60, 1e-7, 1e-9, threads=1, progress=False, multiplier_start=[0.5]),
        elrs.Smooth("bartlett", 2),
        elrs.CressieRead(-2),
        elrs.Divergence(np.negative, np.sign, np.exp),
    ]


def test_a_model_keeps_its_names_rows_and_terms(data, fit):
    model = opened("model")
    assert repr(model) == repr(fit.model)
    assert vars(model).keys() <= {field.name for field in dataclasses.fields(model)}
    for rows in (model._rows, opened("rows")):
        assert rows.index.equals(data.index.drop(3))
        assert list(np.flatnonzero(~rows.kept)) == [1]
        assert list(rows.observations(23)) == list(range(23))
    for terms in (model._terms, opened("terms")):
        assert terms.names == list(fit.params.index)
        contrasts = list(terms.pairwise("celltype").values())
        np.testing.assert_array_equal(contrasts, fit.pairwise("celltype"))
    assert repr(opened("censored_model")) == repr(elrs.one_sample([1, 2, 4]).model)


def test_contrasts_keep_their_labels(fit):
    stored, fresh = (
        fit.test_many(rows, draws=999, seed=1).to_frame()
        for rows in (opened("pairwise"), fit.pairwise("celltype"))
    )
    assert stored.index[0] == "smallcell - squamous"
    pd.testing.assert_frame_equal(stored, fresh)


def test_the_parameters_that_a_function_received():
    assert list(opened("params")) == [2.0, 3.0]


def test_kernels():
    x, y = [2, 8, 32], [1, 4]
    found = elrs.two_sample(x, y, opened("kernels")).params.to_dict()
    assert found == pytest.approx({"rmst(5)": 1.5, "survival(3)": 1 / 6, "logs": 2.0})


def test_errors_and_warnings():
    names = ["InputError", "ConvergenceWarning", "DataWarning", "DroppedRowsWarning"]
    assert [(type(error), error.args) for error in opened("errors")] == [
        (getattr(elrs, name), ("words",)) for name in names
    ]
