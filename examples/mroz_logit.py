"""A logistic regression with empirical-likelihood tests and intervals."""

import elrs

mroz = elrs.datasets.load("mroz")
fit = elrs.glm("lfp ~ k5 + age + wc + hc + inc", mroz, family="binomial")
print(fit.summary())
