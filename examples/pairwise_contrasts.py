"""From a fit to pairwise contrasts and plots. Give a path to save the figure there."""

import sys

import matplotlib.pyplot as plt

import elrs

fit = elrs.lm("time ~ celltype + karno", elrs.datasets.load("veteran"))
contrasts = fit.test_many(fit.pairwise("celltype"), seed=1)
print(contrasts.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
contrasts.plot(left)
for kind, line in [("lr", "-"), ("wald", "--")]:
    fit.conf_region(["karno", "celltype[T.adeno]"], kind=kind, points=100).plot(
        right, linestyle=line
    )
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=100)
else:
    plt.show()
