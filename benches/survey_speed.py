"""Survey estimates beside R's survey package, and balancing weights beside NumPy's Gram matrix.

The survey has 200,000 shuffled rows in 400 PSUs and 100 strata. Times run from the frame to all
intervals.
"""

import argparse

import numpy as np
import pandas as pd
from timing import best, best_in_r, duration, has_r, heading, row

import elrs

DESIGN = elrs.Design("w", strata="stratum", psu="psu")
IN_R = "svydesign(~psu, strata = ~stratum, weights = ~w, data = d)"
RIGHT = "x0 + x1 + x2 + x3 + x4"
#: Our call, R's, and the target for R's time over ours.
CASES = {
    "mean": (
        lambda data: elrs.mean("y", data=data, design=DESIGN),
        f"svymean(~y, {IN_R})",
        50,
    ),
    "logit": (
        lambda data: elrs.glm(f"yes ~ {RIGHT}", data, "binomial", design=DESIGN),
        f"svyglm(yes ~ {RIGHT}, {IN_R}, family = quasibinomial)",
        10,
    ),
}


def survey(rows=200_000, units=400):
    rng = np.random.default_rng(1)
    psu, x = rng.integers(units, size=rows), rng.normal(size=(rows, 5))
    linear = x @ np.linspace(-0.3, 0.3, 5) + 0.3 * rng.normal(size=units)[psu]
    return (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(
            stratum=psu // 4,
            psu=psu,
            w=rng.lognormal(5, 0.5, rows),
            y=linear + rng.exponential(size=rows),
            yes=1 * (linear > rng.logistic(size=rows)),
        )
    )


def beside_r(name):
    (fit, in_r, target), data = CASES[name], survey()
    ours = best(lambda: fit(data).conf_int())
    theirs = best_in_r("survey", data, "", f"confint({in_r})") if has_r("survey") else np.nan
    peer = f"R, {duration(theirs)}" if theirs > 0 else "R is not installed"
    row(name, duration(ours), peer, f"{theirs / ours:.1f} times as fast", f"at least {target}")


def beside_gram():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1_000_000, 20))
    treated = x @ np.linspace(-0.2, 0.2, 20) - 0.8 > rng.logistic(size=len(x))
    data = pd.DataFrame(x).add_prefix("x").assign(treat=treated)
    ours, gram = best(lambda: elrs.balance("treat ~ .", data).weights), best(lambda: x.T @ x)
    row(
        "balance",
        duration(ours),
        f"a Gram, {duration(gram)}",
        f"{ours / gram:.1f} Grams",
        "at most 15",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", default=[*CASES, "balance"])
    work = parser.parse_args().work
    heading("Work", "elrs", "Peer", "Ratio", "Target")
    for name in work:
        beside_gram() if name == "balance" else beside_r(name)


if __name__ == "__main__":
    main()
