"""Whatever is typed, only a result or an `InputError` comes out.

`ELRS_FUZZ_SECONDS` makes each test run that long, in place of its few hundred texts.
"""

import itertools
import os
import random
import time

import numpy as np
import pandas as pd
import pytest

import elrs

pytestmark = pytest.mark.filterwarnings("ignore")
SECONDS = float(os.environ.get("ELRS_FUZZ_SECONDS", 0))

NUMBERS = [
    "0",
    "1",
    "2",
    "3",
    "0.5",
    "-1",
    "1e308",
    "1e-320",
    "1e999",
    "1_0",
    "0x1",
    "2j",
    ".5",
    "1.",
]
JUNK = [
    *"()[]{}`'\",.=~|:%!<>#;\\@$&?*+-/^ \t\n\0é²٣\u2212",
    "**",
    "==",
    "%in%",
    "lambda",
    "None",
    "if",
]
FUNCTIONS = ["exp", "log", "sqrt", "abs", "np.log", "I", "expit", "sign", "square", "nothing"]
TRANSFORMS = [
    *FUNCTIONS,
    "C",
    "factor",
    "center",
    "scale",
    "offset",
    "lag",
    "bs",
    "poly",
    "Q",
    "len",
]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, w, e = rng.normal(size=(3, 24))
    columns = {"y": x + e, "x": x, "w": w, "a b": w**2, "yield": rng.poisson(3, 24)}
    return pd.DataFrame(columns | {"g": list("pqr") * 8, "h": list("uuvv") * 6, "k": x > 0})


def expression(rng, names, functions, operators, depth=3):
    def part():
        return expression(rng, names, functions, operators, depth - 1)

    match rng.randrange(8 if depth else 3):
        case 0 | 1:
            return rng.choice(names)
        case 2:
            return rng.choice(NUMBERS if rng.random() < 0.5 else names)
        case 3:
            return f"{rng.choice(functions)}({part()}{rng.choice(['', '', '', ', 2'])})"
        case 4:
            return rng.choice(["({})", "-{}"]).format(part())
    return f"{part()} {rng.choice(operators)} {part()}"


def damaged(rng, text):
    for _ in range(rng.choice([0, 0, 0, 1, 1, 3])):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(["", *JUNK]) + text[at + rng.randrange(2) :]
    return text


def survive(write, call, count):
    rng, began, results = random.Random(SECONDS), time.monotonic(), 0
    for tried in itertools.count():
        if tried >= count and time.monotonic() - began >= SECONDS:
            break
        text = damaged(rng, write(rng))
        try:
            call(text)
            results += 1
        except elrs.InputError:
            pass
        except Exception as error:
            raise AssertionError(f"{text!r} raised {error!r}") from error
    print(f"{tried} texts, {results} results")
    assert results > tried / 20


def test_hypotheses(data):
    fit = elrs.lm("y ~ x + g + I(w**2)", data)
    names = [*fit.params.index, "`x`", "pi"]

    def write(rng):
        sides = (expression(rng, names, FUNCTIONS, [*"+-*/^", "**"], 2) for _ in range(4))
        return rng.choice(["{}", "{} = {}", "{} = {}, {} = {}", "{} = {} = {}"]).format(*sides)

    def call(text):
        if "=" in text:
            return str(fit.test(text))
        return fit.conf_int(of=text)

    survive(write, call, 400)


def test_equations(data):
    def write(rng):
        names = ["a", "a", "b", "x", "w", "`a b`", "yield"]
        parts = (expression(rng, names, FUNCTIONS, [*"+-*/^", "**"], 2) for _ in range(2))
        return rng.choice(["y ~ a + b * {}", "y - a * {} - b * {}", "{} ~ {}"]).format(*parts)

    survive(write, lambda text: elrs.nonlinear(text, data, {"a": 1, "b": 1}, "x + w"), 300)


def test_formulas(data):
    def write(rng):
        names = ["x", "w", "g", "h", "k", "`a b`", "yield", ".", "x.mean()", "'x'"]
        operators = [*"++++-*::/^|", "%in%"]
        while True:
            left, *parts = (expression(rng, names, TRANSFORMS, operators, d) for d in (1, 2, 1, 0))
            forms = [
                "y ~ {1}",
                "y ~ {1} + {2}",
                "{0} ~ {1}",
                "y ~ {2} | {3}",
                "y ~ {3} + [w ~ {2}]",
            ]
            text = rng.choice(forms).format(left, *parts)
            # A formula is Python, in which a tower of whole numbers takes for ever.
            if text.count("^") < 2:
                return text

    def call(text):
        model = elrs.iv if text.count("~") > 1 and "[" in text else elrs.lm
        model(text, data, *[None] * (model is elrs.iv)).predict(data[:5])

    survive(write, call, 400)


@pytest.mark.parametrize("power", ["`a b` ^ (-1)", "(x + w) ** (w - w)"])
def test_a_power_with_no_terms_is_refused(data, power):
    with pytest.raises(elrs.InputError, match="positive whole number"):
        elrs.lm(f"y ~ {power}", data)
