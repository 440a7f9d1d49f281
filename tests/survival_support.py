"""Trials to test on, and survival curves by a general optimiser that rests on nothing in elrs."""

import numpy as np
import pandas as pd
from scipy import optimize


def trial(seed, size=14, arms=2, late=False):
    """Few rows with ties and heavy censoring; `late` gives a third of them a later entry."""
    rng, n = np.random.default_rng(seed), size * arms
    time, end = np.ceil(rng.exponential([[10], [16]], (2, n)))
    data = pd.DataFrame({"time": np.minimum(time, end), "status": time <= end})
    data["entry"] = np.floor(data.time * rng.random(n)) * (late & (rng.random(n) < 0.33))
    return data.assign(arm=np.arange(n) % arms, x=rng.normal(size=n), count=1 + np.arange(n) % 3)


class Hazards:
    """One group's points before `stop`, where `u` is minus the logarithm of 1 - hazard."""

    def __init__(self, rows, stop):
        time, status, entry = rows.time.to_numpy(), rows.status.to_numpy(), rows.entry.to_numpy()

        def at_risk(times):
            return ((entry[:, None] < times) & (times <= time[:, None])).sum(axis=0)

        entries = np.unique(entry)
        start = entries[at_risk(entries + 1e-9).argmax()]
        spare = np.append(start, time[~status & (time >= start)]) + 1e-9
        self.times = np.union1d(time[status], spare)
        self.times = self.times[self.times <= stop]
        self.r, self.d = at_risk(self.times), (time[status, None] == self.times).sum(axis=0)
        self.best = -np.log(np.maximum(1 - self.d / np.maximum(self.r, 1), 1e-9))
        self.stop = stop

    def log_likelihood(self, u):
        return self.d @ np.log(np.maximum(-np.expm1(-u), 1e-300)) - (self.r - self.d) @ u

    def at(self, u):
        return np.exp(-u.sum())

    def rmst(self, u):
        heights = np.exp(-np.append(0, u.cumsum()))
        return heights @ np.diff(self.times, prepend=0, append=self.stop)


def statistic(groups, measure, constraint):
    """Twice the least drop in log likelihood at which `constraint` of the measures is zero."""
    cuts, best = np.cumsum([len(own.times) for own in groups])[:-1], [own.best for own in groups]

    def each(method, u):
        return [
            getattr(own, method)(part) for own, part in zip(groups, np.split(u, cuts), strict=True)
        ]

    start = np.concatenate(best)
    found = optimize.minimize(
        lambda u: -sum(each("log_likelihood", u)),
        np.minimum(start, 2) + 0.01,
        method="SLSQP",
        bounds=[(1e-4 * (u > 0), 25) for u in start],
        constraints={"type": "eq", "fun": lambda u: constraint(*each(measure, u))},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return 2 * (sum(each("log_likelihood", start)) + found.fun)
