"""Programs written against a release keep working, and what they stored keeps opening."""

import inspect
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import elrs
from elrs._input.keywords import Keywords

HERE = Path(__file__).parents[1]


def parameters(function):
    """Each parameter as `name`, `name=default`, or with `*` before it if it is keyword-only."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            described += [f"*{name}=..." for name in Keywords.__annotations__]
        else:
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            described.append(
                "*" * (parameter.kind is parameter.KEYWORD_ONLY) + parameter.name + default
            )
    return described


def surface():
    """Every public name, with its parameters if users call it."""
    found, settings = (
        {},
        (elrs.Control, elrs.Smooth, elrs.CressieRead, elrs.Divergence, elrs.Design),
    )
    for module in (elrs, elrs.datasets, elrs.kernels):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            made_by_users = value in settings
            found[name] = parameters(value) if inspect.isfunction(value) or made_by_users else []
            if inspect.isclass(value) and not issubclass(value, Exception):
                for member in {*dir(value), *getattr(value, "__dataclass_fields__", ())}:
                    method = getattr(value, member, None)
                    if not member.startswith("_"):
                        found[f"{name}.{member}"] = (
                            parameters(method)[1:] if inspect.isfunction(method) else []
                        )
    return dict(sorted(found.items()))


def test_public_signatures_only_grow():
    current = surface()
    released = {
        line.split()[0]: line.split()[1:]
        for line in (HERE / "public_api.txt").read_text().splitlines()
    }
    assert set(current) == set(released), "add new names to public_api.txt, and remove none"
    for name, promised in released.items():
        positional = [p for p in promised if not p.startswith("*")]
        assert current[name][: len(positional)] == positional, name
        assert set(promised) <= set(current[name]), name
        assert all("=" in added for added in set(current[name]) - set(promised)), name


def results():
    """One object of each kind that can be stored."""
    data = elrs.datasets.load("veteran").iloc[::3]
    fit = elrs.lm("np.log(time) ~ C(trt) + center(karno)", data, weights="age")
    censored = elrs.two_sample("time ~ trt", data, status="status")
    instrumented = elrs.iv(
        "time ~ karno",
        data,
        "karno + age",
        method=elrs.CressieRead(-2),
        clusters=np.arange(46) // 2,
    )
    return {
        "lm": fit,
        "glm": elrs.glm(
            "status ~ karno + offset(np.log(time))",
            data,
            "poisson",
            control=elrs.Control(threads=1),
        ),
        "iv": instrumented.restrict("karno = 2"),
        "mean": elrs.mean(data[["karno", "age"]], smooth=elrs.Smooth("bartlett", 2)),
        "sd": elrs.sd(data.age),
        "quantile": elrs.quantile(data.time),
        "correlation": elrs.correlation(data.age, data.karno),
        "nonlinear": elrs.nonlinear("time ~ exp(a + b*karno)", data, {"a": 1, "b": 0}, "karno"),
        "moments": elrs.moments(np.subtract, data.age.to_numpy(), [50.0]),
        "test": fit.test("center(karno) = 0.03", calibration="bootstrap", draws=99, seed=1),
        "multiple_test": fit.test_many(np.eye(3)[1:], draws=999, seed=1),
        "region": fit.conf_region(["Intercept", "center(karno)"], points=4),
        "profile": fit.profile("Intercept", 3),
        "influence": fit.influence(),
        "summary": fit.summary(),
        "censored_fit": censored,
        "censored_test": censored.test(),
        "tilted": elrs.retel(data[["karno", "age"]] - 58),
        "posterior": elrs.mean(data.age).posterior(draws=200, tune=200, seed=1),
    }


def numbers(result):
    """The figures that a stored object must still give."""
    if isinstance(result, elrs.Design):
        result = elrs.mean("time", data=elrs.datasets.load("veteran"), design=result)
    elif isinstance(result, elrs.Balance):
        result = result.effect("time")
    if hasattr(result, "to_frame"):
        figures = result.to_frame().select_dtypes("number")
    elif isinstance(result, elrs.HypothesisTest):
        figures = [
            result.statistic,
            result.pvalue,
            result.critical_value,
            *result.params,
            *result.probabilities[:3],
        ]
    elif isinstance(result, elrs.Summary):
        figures = [float(cell) for cell in result.tables[0][1][1][1:3]]
    else:
        names = ("boundary", "statistics", "displacement", "gradient", "draws")
        figures = next(getattr(result, name) for name in names if hasattr(result, name))
    return np.ravel(figures)[:12].astype(float)


@pytest.mark.filterwarnings("ignore::elrs.ConvergenceWarning")
def test_everything_survives_pickling():
    for name, result in results().items():
        restored = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
        np.testing.assert_array_equal(numbers(restored), numbers(result), err_msg=name)
        assert str(restored) == str(result)


@pytest.mark.parametrize(
    "path",
    sorted((HERE / "stored").glob("*/*.pickle")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_stored_objects_open(path):
    topics = (json.loads(topic.read_text()) for topic in path.parent.glob("expected*.json"))
    (expected,) = (topic[path.stem] for topic in topics if path.stem in topic)
    np.testing.assert_allclose(
        numbers(pickle.loads(path.read_bytes())), expected, rtol=1e-6, atol=1e-12
    )


def test_a_stored_formula_still_predicts():
    data = elrs.datasets.load("veteran").iloc[::3]
    fit = pickle.loads((HERE / "stored" / "format-1" / "lm.pickle").read_bytes())
    pd.testing.assert_series_equal(fit.predict(data.iloc[:2]), fit.fittedvalues.iloc[:2])


def test_a_later_format_is_refused_clearly():
    restore, (kind, version, state) = elrs.mean([1, 2, 4]).__reduce__()
    with pytest.raises(elrs.InputError, match="later release"):
        restore(kind, version + 1, state)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(list("abcde"), name="letter"),
        pd.CategoricalIndex(list("abcab"), ordered=True),
        pd.MultiIndex.from_arrays([list("aabbc"), range(5)], names=["g", None]),
        pd.date_range("2020", periods=5),
        pd.date_range("2020", periods=5, tz="UTC"),
        pd.date_range("2020", periods=5, tz="dateutil/Europe/Paris"),
        pd.period_range("2020", periods=5, freq="Q"),
        pd.Index([1, None, 3, 4, 5], dtype="Int64"),
    ],
)
def test_labels_of_every_kind_are_stored(index):
    fit = elrs.mean(pd.Series([1.0, 2, 4, 8, 9], index=index))
    assert pickle.loads(pickle.dumps(fit)).probabilities.index.equals(index)


def test_a_restriction_is_stored_with_its_own_control(frame):
    fit = elrs.lm("y ~ x + w", frame, control=elrs.Control(max_iterations=1))
    held = fit.restrict("x = 0", control=elrs.Control())
    assert pickle.loads(pickle.dumps(held)).params.equals(held.params)
