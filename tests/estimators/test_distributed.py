"""Executors and Dask frames, on a real cluster of two worker processes on loopback."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import elrs
from elrs._estimators.distributed import Partitions


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def rounds(monkeypatch):
    """The number of requests in each round trip."""
    sizes, exchange = [], Partitions.exchange
    monkeypatch.setattr(
        Partitions,
        "exchange",
        lambda self, requests: (sizes.append(len(requests)), exchange(self, requests))[1],
    )
    return sizes


@pytest.fixture
def big(frame):
    """Sorted by category, so that no partition sees them all, and with rows to drop."""
    data = pd.concat([frame] * 12, ignore_index=True).sort_values("g", ignore_index=True)
    return data.assign(y=data.y + np.sin(np.arange(len(data))), year=2000 + data["count"])


def split(data):
    return dd.concat([dd.from_pandas(data[:0], npartitions=1), dd.from_pandas(data, npartitions=3)])


MODELS = {
    "mean": lambda d: elrs.mean(d[["x", "w", "count"]], weights="count"),
    "lm": lambda d: elrs.lm("y ~ x + g + year", d, freq_weights="count", method="et"),
    "glm": lambda d: elrs.glm("hit ~ x + I(w**2) + offset(z1 / 9)", d, "binomial"),
    "iv": lambda d: elrs.iv("y ~ x + w", d, "w + z1 + z2"),
}


@pytest.mark.parametrize("model", MODELS)
def test_partitions_give_the_answers_of_memory(client, big, model):
    remote, local = MODELS[model](split(big)), MODELS[model](big)
    pd.testing.assert_series_equal(remote.params, local.params, rtol=1e-9)
    pd.testing.assert_frame_equal(remote.conf_int(), local.conf_int(), rtol=1e-9)
    pd.testing.assert_frame_equal(
        remote.cov_params("robust"), local.cov_params("robust"), rtol=1e-9
    )
    hypothesis = {"x": local.params["x"] + local.bse["x"]}
    there, here = remote.test(hypothesis), local.test(hypothesis)
    assert there.statistic == pytest.approx(here.statistic, rel=1e-9)
    assert dask.is_dask_collection(there.probabilities)
    pd.testing.assert_series_equal(there.probabilities.compute(), here.probabilities, rtol=1e-9)


def test_rows_at_the_pole_are_gathered_from_all_partitions(rounds):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(30_000, 3)), columns=list("abc"))
    data["weight"] = rng.uniform(1, 2, len(data))
    with dask.config.set(scheduler="synchronous"):
        fit = elrs.mean(split(data), weights="weight")
        rounds.clear()
        statistic = fit.test(value=[1, 1, 0]).statistic
    expected = elrs.mean(data, weights="weight").test(value=[1, 1, 0]).statistic
    assert statistic == pytest.approx(expected, rel=1e-9)
    assert len(rounds) < 15


def test_interval_ends_share_round_trips(client, big, rounds):
    fit = elrs.lm("y ~ x + w + g", split(big))
    rounds.clear()
    fit.conf_int()
    assert len(rounds) <= 6
    rounds.clear()
    fit.conf_int(kind="lm")
    assert max(rounds) == 10
    assert len(rounds) < sum(rounds) / 4


def test_a_worker_can_restart_in_the_middle(client, big, monkeypatch):
    fit, exchange, calls = elrs.lm("y ~ x + g", split(big)), Partitions.exchange, []

    def restarting(self, requests):
        calls.append(requests)
        if len(calls) == 3:
            held = client.has_what()
            client.restart_workers([max(held, key=lambda worker: len(held[worker]))])
        return exchange(self, requests)

    monkeypatch.setattr(Partitions, "exchange", restarting)
    pd.testing.assert_frame_equal(fit.conf_int(), elrs.lm("y ~ x + g", big).conf_int(), rtol=1e-9)
    assert len(calls) > 3


def test_the_clients_memory_does_not_grow_with_the_rows(client):
    def partition(seed, rows):
        return pd.DataFrame(np.random.default_rng(seed).normal(size=(rows, 2)), columns=["y", "x"])

    def peak(rows):
        tracemalloc.start()
        fit = elrs.lm("y ~ x", dd.from_map(partition, range(4), rows=rows, meta=partition(0, 0)))
        assert fit.test("x = 0").status == "converged"
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    # One column of the larger frame takes 16 MB.
    assert -peak(5_000) + peak(500_000) < 2_000_000


def test_missing_rows_and_what_cannot_work(big):
    big.loc[:700, "x"] = np.nan
    with (
        dask.config.set(scheduler="synchronous"),
        pytest.warns(elrs.DroppedRowsWarning, match="701"),
    ):
        fit = elrs.lm("y ~ x + g", split(big))
    with dask.config.set(scheduler="synchronous"):
        pd.testing.assert_series_equal(fit.params, elrs.lm("y ~ x + g", big.dropna()).params)
        for message, call in {
            "in one process": lambda: fit.test("x = 0.7", calibration="bootstrap"),
            "distributed": fit.influence,
            "rows in one": lambda: fit.posterior(draws=10),
            "cannot be stored": lambda: pickle.dumps(fit),
            "differ between partitions": lambda: elrs.lm("y ~ center(w)", split(big)),
            "use other rows": lambda: elrs.lm("y ~ I(w - w.mean())", split(big)),
            "those columns": lambda: elrs.lm("y ~ w + w.shift(1)", split(big)),
            "frame first": lambda: elrs.lm("y ~ w + offset(z1.rank())", split(big)),
            "terms that": lambda: elrs.lm("y ~ I(w > w.quantile(0.9))", split(big)),
            "fit them anew": lambda: elrs.lm("y ~ w", split(big), weights="count").refit(
                weights=None
            ),
            "is a Dask frame": lambda: fit.predict(split(big)),
            "partition that starts": lambda: elrs.glm("y ~ w", split(big), "poisson"),
            "different partitions": lambda: elrs.lm("y ~ w", split(big), clusters="cluster"),
            "compute": lambda: elrs.sd(split(big).y),
        }.items():
            with pytest.raises(elrs.InputError, match=message):
                call()


@pytest.mark.filterwarnings("ignore::elrs.DroppedRowsWarning")
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + ordered",
        "y ~ x + C(part > 0)",
        "y ~ C(part) + part:x",
        "y ~ g.str.upper()",
        "y ~ pd.cut(x, [-9, 0, 9])",
        "y ~ g + np.log((g != 'c') * (w + 9) - 1)",
        "y ~ poly(x, 2, raw=True)",
        "y ~ 0 + I(part + 1) + x",
    ],
)
def test_partitions_that_each_see_one_category(big, formula):
    big["part"] = big.g.factorize()[0]
    big["ordered"] = pd.Categorical(big.g, ["c", "a", "b"])
    local = elrs.lm(formula, big)
    with dask.config.set(scheduler="synchronous"):
        parts = dd.concat([dd.from_pandas(part, npartitions=1) for _, part in big.groupby("g")])
        remote = elrs.lm(formula, parts.assign(ordered=parts.ordered.cat.as_unknown()))
        pd.testing.assert_series_equal(remote.params, local.params, rtol=1e-9)
        pd.testing.assert_series_equal(remote.predict(big[:3]), local.predict(big[:3]), rtol=1e-9)
        assert (remote._model._intercept, remote.nobs) == (local._model._intercept, local.nobs)


def test_text_and_summaries_are_reported_as_in_memory(big):
    big = big.assign(text=big.w.round(2).astype(str).str.replace(".", ","), x=big.x.shift())
    summaries = []
    for data in (big, split(big)):
        with (
            dask.config.set(scheduler="synchronous"),
            pytest.warns(elrs.DroppedRowsWarning),
            pytest.warns(elrs.DataWarning, match="decimal commas"),
        ):
            summaries.append(str(elrs.lm("y ~ x + text", data, weights="count").summary()))
    assert summaries[0] == summaries[1]
    with dask.config.set(scheduler="synchronous"), pytest.warns(elrs.DataWarning):
        assert elrs.mean(split(big).text).params.iloc[0] == pytest.approx(big.w.round(2).mean())


def test_monte_carlo_draws_are_those_of_memory(client, big):
    control = elrs.Control(executor=client.get_executor())
    values = [
        fit.test_many(fit.pairwise("g"), seed=1, draws=9999, control=control).critical_value
        for fit in (elrs.lm("y ~ x + g", data) for data in (big, big[::-1], split(big)))
    ]
    assert values[1:] == pytest.approx(values[:1] * 2, rel=1e-9)


def test_an_executor_changes_no_bit(client, frame):
    fit = elrs.lm("y ~ x + g", frame)

    def run(executor):
        options = {"draws": 99, "seed": 5, "control": elrs.Control(executor=executor)}
        results = [
            fit.test("x = 0.7", calibration="bootstrap", **options),
            fit.test_many(fit.pairwise("g"), calibration="bootstrap", **options),
            fit.test_many(fit.pairwise("g"), **options | {"draws": 30_000}),
            elrs.evaluate(frame.x, calibration="bootstrap", **options | {"draws": 999}),
        ]
        screened = elrs.screen(frame[["x", "w", "z1"]], **options)
        return [result.critical_value for result in results] + list(screened.adjusted_pvalue)

    with ThreadPoolExecutor(2) as threads:
        assert run(None) == run(threads) == run(client.get_executor())


def test_probabilities_keep_the_frames_divisions(client, big):
    frame = dd.from_pandas(big, npartitions=3)
    assert elrs.lm("y ~ x", frame).probabilities.divisions == frame.divisions


def test_only_the_workers_open_a_fit_that_is_sent(client, frame, monkeypatch):
    fit, opened = elrs.lm("y ~ x", frame), []
    monkeypatch.setattr(elrs.Fit, "_restore", lambda state: opened.append(state))
    given = {"calibration": "bootstrap", "draws": 99, "seed": 1}
    sent = fit.test("x = 0.6", control=elrs.Control(executor=client.get_executor()), **given)
    assert sent.pvalue == fit.test("x = 0.6", **given).pvalue
    assert not opened


def test_a_closed_client_is_named(client, big):
    with Client(client.scheduler.address):
        fit = elrs.mean("y", data=dd.from_pandas(big, npartitions=2))
    with pytest.raises(elrs.InputError, match=r"client .* has closed"):
        fit.conf_int()


def test_sampling_weights_are_doubted_over_all_partitions(client, big):
    frame = dd.from_pandas(big.assign(k=np.where(big.index < 100, 50.0, 1)), npartitions=3)
    with pytest.warns(elrs.DataWarning, match="survey design"):
        elrs.lm("y ~ x", frame, weights="k")
