"""Reports the Veterans' lung cancer trial. Give a file name to save the figure."""

import sys

import elrs

veteran = elrs.datasets.load("veteran")
curves = elrs.survival("Surv(time, status) ~ trt", veteran)

print(curves.summary())
print(curves.at([30, 100, 365]).round(3))
print(curves.compare(rmst=365))
print(elrs.survival("Surv(time, status) ~ celltype", veteran).compare(quantile=0.5))

# The arms, allowing for the patients' state at the start.
print(elrs.cox("Surv(time, status) ~ C(trt) + karno", veteran, strata="celltype").summary())
print(elrs.aft("Surv(time, status) ~ C(trt) + karno", veteran).summary())

if len(sys.argv) > 1:
    curves.plot().figure.savefig(sys.argv[1])
