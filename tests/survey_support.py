"""A survey to test on, and its pseudo-values in dense algebra that rests on nothing in elrs."""

import numpy as np
import pandas as pd

import elrs

DESIGN = elrs.Design("w", strata="stratum", psu="psu", fpc="all")


def survey(lonely=False):
    """384 rows in 8 strata of 4 PSUs, with no draws. If `lonely`, the first stratum is one PSU."""
    i = np.arange(384)
    stratum, psu = i % 8, i // 8 % 4

    def wave(pace):
        return np.sin(pace * i * i) + 0.5 * np.sin(pace * (7 * stratum + psu) ** 2)

    x, z = wave(1.1), wave(2.3)
    data = pd.DataFrame({"stratum": stratum, "psu": psu * ((stratum > 0) | (not lonely))})
    return data.assign(
        all=np.where(stratum == 7, 4, 10 + 5 * stratum),
        w=np.round(20 * np.exp(0.5 * wave(0.7)), 1),
        x=x,
        z=z,
        g=np.array(["a", "b", "c"])[(i * i // 7) % 3],
        y=np.exp(0.5 * x + 0.5 * wave(3.7)),
        treat=1 * (x + 1.5 * wave(4.9) > 0.4),
        dead=1 * (wave(5.3) > -0.5),
    ).set_axis(i * 2 + 100)


def pseudo_values(data):
    """The matrix that takes the rows' moments to the pseudo-values of `DESIGN`."""
    deviations = []
    for _, rows in data[data["all"] > 4].groupby("stratum"):
        totals = pd.get_dummies(rows.psu).reindex(data.index, fill_value=False).T * data.w
        deviations.append((totals - totals.mean()) * np.sqrt((1 - 4 / rows["all"].iloc[0]) * 4 / 3))
    return (pd.concat(deviations) + data.w / 28).to_numpy(float)
