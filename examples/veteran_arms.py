"""Compares standard (1) and test (2) chemotherapy in the Veterans' lung cancer trial.

The survival curves cross, so no one hazard ratio describes them. Give a file name to save the plot.
"""

import sys

import elrs
from elrs import kernels

veteran = elrs.datasets.load("veteran")

# Who tends to live longer, by how many days of the first year, and who is alive at day 100?
measures = ["mann_whitney", kernels.rmst(365), kernels.survival(100)]
fit = elrs.two_sample("time ~ trt", veteran, measures, status="status")
print(fit.summary())

# Equal curves would make both differences zero at once.
joint = fit.test({"rmst(365)": 0, "survival(100)": 0}, calibration="bootstrap", draws=2000, seed=1)
print(f"\n{joint}")

if len(sys.argv) > 1:
    joint.plot().figure.savefig(sys.argv[1])
