"""The return to a year of schooling, with the family's schooling as instruments."""

import elrs

fit = elrs.iv(
    "np.log(wage) ~ educ + exper + I(exper**2)",
    elrs.datasets.load("mroz_wage"),
    instruments="exper + I(exper**2) + motheduc + fatheduc + huseduc",
)
print(fit.summary(), end="\n\n")

fits = {method: fit.refit(method=method) for method in ("el", "et", "eel", "etel")}
fits["el, parents only"] = fit.refit(drop_moments=["huseduc"])
for name, each in fits.items():
    lower, upper = each.conf_int(of="100 * expm1(educ)").iloc[0]
    print(f"{name:17} a year of schooling raises the wage by {lower:.1f}% to {upper:.1f}%")
