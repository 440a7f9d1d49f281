"""Posterior draws against numerical integration, and what surrounds them."""

import _thread
import functools
import pickle
import signal
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import table

import elrs

RNG = np.random.default_rng(5)
X = RNG.gamma(3, size=25) / 3
LINE = pd.DataFrame({"x": RNG.normal(1, 1, 40)}).assign(y=lambda d: 1 + d.x + RNG.normal(size=40))
DESIGN, RESPONSE = np.column_stack([np.ones(40), LINE.x]), LINE.y.to_numpy()
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
LOG_RATIOS = {
    "el": lambda g: -elrs.evaluate(g).statistic / 2,
    "etel": lambda g: elrs.etel(g).log_ratio,
    "retel": lambda g: elrs.retel(g).log_ratio,
    "retel_reduced": lambda g: elrs.retel(g, reduced=True).log_ratio,
}
# A few trajectories reach the edge of the hull or of a prior, which is reported but harmless.
edges = pytest.mark.filterwarnings(r"ignore:These draws may be unreliable. \d+ of")
short = pytest.mark.filterwarnings("ignore:These draws may be unreliable")


def cells(low, high, count=400):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def line_moments(a, b):
    return DESIGN * (RESPONSE - DESIGN @ [a, b])[:, None]


def assert_follows(posterior, name, grid, log_density):
    """The draws' quantiles have the right probabilities, within four Monte Carlo errors."""
    mass = np.exp(log_density - np.max(log_density))
    upper_ends = grid + (grid[1] - grid[0]) / 2
    found = np.interp(
        posterior.draws[name].quantile(LEVELS), upper_ends, mass.cumsum() / mass.sum()
    )
    size = posterior.to_frame().loc[name, ["ess_bulk", "ess_tail"]].min()
    assert size > 500
    assert (np.abs(found - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / size)).all()


@edges
@pytest.mark.parametrize("likelihood", LOG_RATIOS)
def test_one_dimension_matches_integration(likelihood):
    prior, grid = stats.logistic(0.5, 0.3), cells(0, 2.5)
    posterior = elrs.mean(X).posterior(prior, likelihood=likelihood, draws=1500, tune=300, seed=1)
    log_ratios = [LOG_RATIOS[likelihood](X - mean) for mean in grid]
    assert_follows(posterior, "mean", grid, prior.logpdf(grid) + log_ratios)


@edges
@pytest.mark.parametrize("likelihood", ["el", "etel", "retel"])
def test_two_dimensions_match_integration(likelihood):
    prior = {"Intercept": stats.norm(1, 0.4), "x": stats.uniform(0.9, 1)}
    fit, first, second = elrs.lm("y ~ x", LINE), cells(-0.5, 2.2, 70), cells(0.9, 1.9, 50)
    posterior = fit.posterior(prior, likelihood=likelihood, draws=1200, tune=300, seed=2)
    logs = np.array([[LOG_RATIOS[likelihood](line_moments(a, b)) for b in second] for a in first])
    mass = np.exp(logs) * prior["Intercept"].pdf(first)[:, None]
    assert_follows(posterior, "Intercept", first, np.log(mass.sum(axis=1) + 1e-300))
    assert_follows(posterior, "x", second, np.log(mass.sum(axis=0) + 1e-300))


@edges
@pytest.mark.parametrize(
    "prior",
    [
        stats.norm(1.4, 0.02),
        stats.halfnorm(1.1, 0.1),
        stats.truncnorm(-np.inf, 0.5, 0.7, 0.2),
        stats.t(3, 1.2, 0.1),
        stats.cauchy(0.8, 0.05),
        stats.halfcauchy(0.9, scale=0.1),
        stats.laplace(1, 0.05),
        stats.expon(0.8, 0.1),
        stats.gamma(a=6, scale=0.1),
        stats.chi2(5, 0.5, 0.05),
        stats.invgamma(9, scale=6),
        stats.lognorm(0.2, scale=1.3),
        stats.uniform(1.2, 1e-4),
        stats.beta(2, 5, 0.5, 1),
    ],
    ids=lambda prior: prior.dist.name,
)
def test_each_prior_matches_scipy(prior):
    posterior = elrs.mean(X).posterior({"mean": prior}, draws=1800, tune=300, seed=3)
    grid = cells(*np.clip(prior.support(), 0, 2.2), 1000)
    log_ratios = [elrs.retel(X - mean).log_ratio for mean in grid]
    assert_follows(posterior, "mean", grid, prior.logpdf(grid) + log_ratios)


def test_other_distributions_and_functions_are_called_back():
    fit, prior, grid = elrs.mean(X), stats.weibull_min(6, scale=0.9), cells(0, 2)
    logs = prior.logpdf(grid) + [elrs.retel(X - mean).log_ratio for mean in grid]
    for given in (prior, lambda p: 5 * np.log(p["mean"]) - (p["mean"] / 0.9) ** 6):
        posterior = fit.posterior(given, draws=1800, tune=200, chains=1, seed=4)
        assert_follows(posterior, "mean", grid, logs)


def test_the_penalty_can_depend_on_the_parameters():
    given = {
        "mu": lambda p: 2 - 2 * p["mean"],
        "sigma": lambda p: 0.2 * np.exp(p[0]),
        "tau": lambda p: 10 + 10 * p[0] ** 2,
    }
    prior, grid = stats.norm(1, 1), cells(0, 2.5)
    posterior = elrs.mean(X).posterior(prior, draws=2000, tune=200, chains=1, seed=5, **given)
    logs = [elrs.retel(lambda x, p: x - p[0], X, {"mean": m}, **given).log_ratio for m in grid]
    assert_follows(posterior, "mean", grid, prior.logpdf(grid) + logs)
    assert posterior.step_sizes.min() > 0.7


def test_mu_and_sigma_are_in_the_units_of_the_moments():
    given = {"mu": [0.5, -1], "sigma": [[1, 0.5], [0.5, 4]], "tau": 20}
    fit, grid = elrs.lm("y ~ x", LINE).restrict("Intercept = 1"), cells(0, 2)
    posterior = fit.posterior({"x": stats.norm(1, 1)}, tune=300, seed=6, **given)
    logs = [elrs.retel(line_moments(1, b), **given).log_ratio for b in grid]
    assert_follows(posterior, "x", grid, stats.norm(1, 1).logpdf(grid) + logs)
    assert posterior.draws["Intercept"].nunique() == 1


@edges
def test_a_curved_restriction_is_conditioned_on():
    prior = {"Intercept": stats.norm(1, 1), "x": stats.norm(1, 1)}
    fit, grid = elrs.lm("y ~ x", LINE).restrict("Intercept * x = 1"), cells(0.3, 2.5)
    posterior = fit.posterior(prior, draws=1500, tune=200, seed=7)
    np.testing.assert_allclose(posterior.draws.prod(axis=1), 1, rtol=1e-10)
    logs = [elrs.retel(line_moments(1 / b, b)).log_ratio for b in grid]
    # The density of (a b, b) is that of (a, b) over |b|.
    priors = stats.norm(1, 1).logpdf([grid, 1 / grid]).sum(axis=0) - np.log(grid)
    assert_follows(posterior, "x", grid, priors + logs)


@pytest.mark.parametrize("likelihood", LOG_RATIOS)
def test_a_quantile_matches_integration(likelihood):
    prior, grid = stats.gamma(4, scale=0.2), cells(X.min(), X.max(), 1000)
    posterior = elrs.quantile(X, 0.4).posterior(prior, likelihood=likelihood, tune=100, seed=1)
    log_ratios = [LOG_RATIOS[likelihood]((value > X) - 0.4) for value in grid]
    assert_follows(posterior, posterior.draws.columns[0], grid, prior.logpdf(grid) + log_ratios)


def test_a_clustered_quantile_counts_its_clusters():
    fit = elrs.quantile(np.repeat(X, 3), clusters=np.repeat(np.arange(25), 3))
    posterior, grid = fit.posterior(tune=100, seed=1), cells(X.min(), X.max(), 1000)
    log_ratios = np.array([elrs.retel((value > X) - 0.5).log_ratio for value in grid])
    assert_follows(posterior, posterior.draws.columns[0], grid, log_ratios)


def wages():
    return table("mroz_wage")


def points():
    return table("synth_tr")


MODELS = {
    "means": lambda: elrs.mean(points()[["xs", "ys"]]),
    "dependent means": lambda: elrs.mean(points()[["xs", "ys"]].assign(z=lambda d: d["xs"] + d.ys)),
    "sd": lambda: elrs.sd(points().ys),
    "correlation": lambda: elrs.correlation(points()["xs"], points().ys),
    "logit": lambda: elrs.glm("lfp ~ k5 + age", table("mroz"), family="binomial"),
    "iv": lambda: elrs.iv("log(wage) ~ educ", wages(), "motheduc + fatheduc"),
    "nonlinear": lambda: elrs.nonlinear("ys ~ exp(a + b*xs)", points(), {"a": 0, "b": 0}, "xs"),
    "moments": lambda: elrs.moments(lambda x, p: np.exp(p[0]) - x, points().ys.to_numpy(), [0]),
    "weights": lambda: elrs.lm("ys ~ xs", points(), weights=1 + np.arange(250) % 2 / 10),
    "counts": lambda: elrs.lm("ys ~ xs", points(), freq_weights=np.arange(250) % 5),
    "clusters": lambda: elrs.lm("ys ~ xs", points(), clusters=np.arange(250) // 2),
    "smooth": lambda: elrs.mean(np.sin(np.arange(900.0) ** 2), smooth=elrs.Smooth(bandwidth=3)),
    "tiny": lambda: elrs.mean(points().ys * 1e-150),
    "huge": lambda: elrs.lm("ys ~ xs", points().assign(ys=lambda d: d.ys * 1e150)),
}


@functools.cache
def fitted(model):
    return MODELS[model]()


@short
@pytest.mark.parametrize("likelihood", ["el", "etel", "retel"])
@pytest.mark.parametrize("model", MODELS)
def test_large_samples_give_the_sandwich_normal(model, likelihood):
    fit = fitted(model)
    posterior = fit.posterior(likelihood=likelihood, draws=600, tune=150, chains=2, seed=8)
    found = posterior.to_frame()
    # Monte Carlo errors are at most 0.05, and the normal limit is off by about 1 / sqrt(n).
    assert (np.abs(found["mean"] - fit.params) < 0.25 * fit.bse).all()
    np.testing.assert_allclose(found["sd"], fit.bse, rtol=0.2)
    # With a wrong gradient the draws would still be right, but only by taking many small steps.
    assert posterior.steps.mean() < 7
    assert posterior.divergences == posterior.failures == 0


@short
def test_sd_and_correlation_keep_to_their_range():
    x, y = X[:8], X[:8] + 0.1 * X[8:16]
    posterior = elrs.sd(x).posterior(draws=300, tune=200, seed=1)
    assert posterior.draws.min().item() > 0
    assert posterior.priors["sd"].endswith("within (0, inf)")
    assert (
        elrs.correlation(x, y).posterior(draws=50, tune=30, chains=1, seed=1).draws.max().item() < 1
    )


@short
def test_a_seed_gives_one_answer():
    fit, prior = elrs.lm("y ~ x", LINE), {"x": stats.gamma(2)}

    def draws(seed=9, **control):
        control = elrs.Control(**control)
        return fit.posterior(prior, draws=50, tune=50, chains=3, seed=seed, control=control).draws

    class Pickling(ThreadPoolExecutor):
        def submit(self, task, *arguments):
            return super().submit(*pickle.loads(pickle.dumps((task, *arguments))))

    with Pickling(2) as executor:
        assert draws(executor=executor).equals(draws(threads=1))
    assert draws(threads=2).equals(draws(threads=1))
    assert not draws(seed=10).equals(draws())
    assert not np.array_equal(draws().loc[0], draws().loc[1])


@short
def test_callbacks_stay_on_the_calling_thread_and_their_errors_come_back():
    threads, calls = set(), iter(range(2000))

    def prior(params):
        threads.add(threading.get_ident())
        return next(calls) * 0.0

    with pytest.raises(StopIteration):
        elrs.mean(X).posterior(prior)
    assert threads == {threading.get_ident()}


def test_ctrl_c_stops_the_chains(request):
    # A process that a shell starts in the background ignores Ctrl-C.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    timer = threading.Timer(0.1, _thread.interrupt_main)
    fit = elrs.mean(X)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        fit.posterior(tune=10_000_000)


def test_progress_is_shown_on_request(capsys):
    elrs.mean(X).posterior(seed=1, control=elrs.Control(progress=True))
    assert "elrs" in capsys.readouterr().err


@pytest.fixture(scope="module")
def posterior():
    return elrs.lm("y ~ x", LINE).posterior({"x": stats.norm(0, 10)}, draws=1001, seed=11)


@short
def test_diagnostics_match_arviz(posterior):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        arviz = pytest.importorskip("arviz")
    for each in (posterior, elrs.lm("y ~ x", LINE).posterior(draws=21, tune=0, chains=3, seed=1)):
        data, found = each.to_arviz(), each.to_frame()
        expected = {
            "r_hat": arviz.rhat(data),
            "ess_bulk": arviz.ess(data, method="bulk"),
            "ess_tail": arviz.ess(data, method="tail"),
            "mcse": arviz.mcse(data),
        }
        for column, values in expected.items():
            np.testing.assert_allclose(found[column], [values[n] for n in found.index], rtol=1e-8)
        np.testing.assert_allclose(found["upper"], each.draws.quantile(0.975), rtol=1e-12)
        np.testing.assert_allclose(found[["mean", "sd"]].T, each.draws.agg(["mean", "std"]))


def test_a_missing_arviz_names_the_extra(posterior, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"elrs-stats\[bayes\]"):
        posterior.to_arviz()


def test_the_summary_states_the_priors_and_survives_pickling(posterior):
    text = str(posterior.summary())
    for part in ("norm(loc=0, scale=10)", "the default", "R-hat", "RETEL", "Divergences"):
        assert part in text
    copy = pickle.loads(pickle.dumps(posterior))
    assert str(copy.summary()) == text
    assert copy.draws.equals(posterior.draws)


def test_plots_show_every_chain(posterior):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    grid = posterior.plot()
    assert grid.shape == (2, 2)
    assert np.array_equal(grid[1, 1].lines[3].get_ydata(), posterior.draws.loc[3, "x"])
    x, density = grid[1, 0].lines[0].get_data()
    assert density.sum() * (x[1] - x[0]) == pytest.approx(1, abs=0.01)
    assert posterior.plot(pyplot.subplots()[1], of="x", kind="density").shape == (1, 1)
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore::elrs.ConvergenceWarning")
def test_the_default_sigma_leaves_no_far_plateau_and_one_that_does_is_reported():
    fit, given = elrs.lm("y ~ x", LINE[:6]), {"draws": 400, "tune": 200, "seed": 1}
    assert (fit.posterior(**given).draws.std() < 2 * fit.bse).all()
    short = {"draws": 5, "tune": 0, "seed": 1}
    stated = fit.posterior(sigma=np.cov(line_moments(*fit.params)[:6].T), **short)
    np.testing.assert_allclose(fit.posterior(**short).draws, stated.draws, rtol=1e-5)
    with pytest.warns(elrs.ConvergenceWarning, match="default prior, not the data"):
        fit.posterior(sigma=lambda p: np.cov(line_moments(*p)[:6].T), chains=2, **given)


@pytest.mark.filterwarnings("ignore::elrs.ConvergenceWarning")
def test_arviz_gets_energies_usable_names_and_the_tuned_step():
    fit = elrs.lm("y ~ I(x / 10)", LINE)
    short, longer = (fit.posterior(draws=n, tune=200, chains=2, seed=1) for n in (300, 301))
    np.testing.assert_array_equal(short.step_sizes, longer.step_sizes)
    converted = short.to_arviz()
    # With two parameters the Hamiltonian is about half a chi-square on four degrees of freedom.
    assert converted.sample_stats["energy"].to_numpy().var() == pytest.approx(2, rel=0.4)
    tree = converted.to_datatree() if hasattr(converted, "to_datatree") else converted
    assert len(tree["posterior"].data_vars) == 2


def test_poor_draws_are_reported():
    with pytest.warns(elrs.ConvergenceWarning, match="effective sample size"):
        posterior = elrs.mean(X).posterior(draws=20, seed=1)
    assert "effective sample size" in " ".join(posterior.summary().notes)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"prior": {"meen": stats.norm()}}, "Did you mean 'mean'"),
        ({"prior": {"mean": stats.norm}}, "frozen"),
        ({"prior": {"mean": stats.poisson(3)}}, "continuous"),
        ({"prior": {"mean": stats.norm(0, -1)}}, "invalid arguments"),
        ({"prior": [1]}, "prior must be a dict"),
        ({"prior": lambda p: [0, 0]}, "one number"),
        ({"prior": lambda p: -np.inf}, "excludes every start"),
        ({"prior": stats.uniform(50, 1), "likelihood": "etel"}, "excludes every start"),
        ({"likelihood": "normal"}, "unknown likelihood"),
        ({"likelihood": "el", "tau": 1}, "belong to RETEL"),
        ({"tau": -1}, "tau must be positive"),
        ({"mu": lambda p: [0, 0]}, "mu has 2 values"),
        ({"sigma": 0}, "positive definite"),
        ({"draws": 0}, "draws must be"),
        ({"draws": 10**12}, "too many"),
        ({"target_accept": 1}, "target_accept"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises(elrs.InputError, match=message):
        elrs.mean(X).posterior(**given)


def test_fits_without_a_posterior_say_why():
    with pytest.raises(elrs.InputError, match="nothing to sample"):
        elrs.mean(X).restrict("mean = 1").posterior()
