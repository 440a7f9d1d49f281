from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
import numpy.typing as npt

from ._bayes._native import *  # noqa: F403
from ._censored._native import *  # noqa: F403
from ._input.control import Control, Method
from ._input.function import UserFunction
from ._input.settings import Settings
from ._survival._native import *  # noqa: F403
from ._types import Array, Codes, Drawing, Equations, Level, Mask, Term, Tokens

VERSION: str
TABLES: list[tuple[str, str]]
FUNCTIONS: list[str]
SCREEN_STATUSES: list[str]

class Reference:
    df: int
    scale: float
    draws: int
    failed: int
    infeasible: int
    df_denominator: float | None
    lack: str | None
    def pvalue(self, statistic: float) -> float: ...
    def critical_value(self, alpha: float) -> float: ...

class Test:
    statistic: float
    df: int
    pvalue: float
    reference: Reference
    status: str
    iterations: int
    residual: float
    one_sided_moment: int | None
    advised_bandwidth: float | None
    params: Array | None
    multipliers: Array | None
    probabilities: Array | None
    log_likelihood: float

class Interval:
    lower: float
    upper: float
    critical_value: float
    reference: Reference

class Region:
    boundary: Array
    center: list[float]
    critical_value: float
    reference: Reference

class Specification:
    lr: float
    lm: float
    j: float
    reference: Reference

class Covariance:
    matrix: Array
    standard_errors: Array

class Family:
    tests: list[Test]
    largest: Reference
    def pvalues(self) -> Array: ...
    def critical_values(self, alpha: float) -> Array: ...

class Columns(TypedDict):
    x: Array | None
    y: Array | None
    z: Array | None
    offset: Array | None
    eta_start: Array | None

class Screened(TypedDict):
    statistic: Array
    pvalue: Array
    status: npt.NDArray[np.uint8]
    nobs: npt.NDArray[np.uintp]

class Request(TypedDict):
    request: list[float]
    factor: float

class OneSided(TypedDict):
    test: Test
    pvalue: float
    critical_value: float

class Compared(TypedDict):
    fit: Fit
    estimates: Array
    sizes: Array
    flat: list[int]
    counts: list[list[float]] | None

class Exact(TypedDict):
    params: Array
    bandwidth: float

class Defaults(TypedDict):
    max_iterations: int
    max_inner_iterations: int
    tolerance: float
    inner_tolerance: float

class Config(TypedDict):
    instruction_set: str
    threads: int

class Fit:
    params: Array
    status: str
    iterations: int
    residual: float
    nobs: float
    bandwidth: float | None
    advised_bandwidth: float | None
    calibration: str
    multipliers: Array | None
    def probabilities(self, kind: str) -> Array | None: ...
    def moments(self) -> Array | None: ...
    def covariance(self, kind: str, multipliers: bool, control: Control | None) -> Covariance: ...
    def spec_test(self) -> Specification: ...
    def values_of(self, of: Sequence[Term]) -> list[float]: ...
    def test(self, hypothesis: Equations, drawing: Drawing, control: Control | None) -> Test: ...
    def tests(
        self, hypotheses: list[Equations], drawing: Drawing, control: Control | None
    ) -> list[Test]: ...
    def doubts(
        self, hypotheses: list[Equations], alpha: float, control: Control | None
    ) -> list[Reference | None]: ...
    def flat_directions(self) -> Array: ...
    def test_many(
        self, hypotheses: list[Equations], drawing: Drawing, control: Control | None
    ) -> Family: ...
    def conf_int(
        self, of: Sequence[Term], level: Level, drawing: Drawing, control: Control | None
    ) -> list[Interval]: ...
    def test_one_sided(
        self,
        hypothesis: Equations,
        alternative: str,
        alpha: float,
        drawing: Drawing,
        control: Control | None,
    ) -> OneSided: ...
    def conf_int_one_sided(
        self,
        of: Sequence[Term],
        level: Level,
        alternative: str,
        drawing: Drawing,
        control: Control | None,
    ) -> list[Interval]: ...
    def conf_set(
        self, index: int, alpha: float, kind: str, drawing: Drawing, control: Control | None
    ) -> list[list[float]]: ...
    def predict_intervals(
        self,
        x: Array,
        offset: Array | None,
        level: Level,
        drawing: Drawing,
        control: Control | None,
    ) -> list[Interval]: ...
    def without(self, regressors: list[int], control: Control | None) -> Fit: ...
    def conf_region(
        self,
        of: Sequence[Term],
        points: int,
        level: Level,
        drawing: Drawing,
        control: Control | None,
    ) -> Region: ...
    def profile(self, of: Sequence[Term], points: Array, control: Control | None) -> Array: ...
    def influence(self, control: Control | None) -> Array: ...
    def restrict(self, hypothesis: Equations, control: Control | None) -> Fit: ...
    def at(
        self, params: list[float], multipliers: list[float] | None, control: Control | None
    ) -> Fit: ...
    def refit(self, settings: Settings) -> Fit: ...
    def predict(self, x: Array, offset: Array | None) -> Array: ...
    def fitted_values(self) -> Array: ...
    def residuals(self) -> Array: ...
    def dispersion(self) -> float: ...
    def first_stage(self) -> dict[int, float]: ...
    def constant_regressor(self) -> int | None: ...
    def stored(self) -> Columns: ...

def defaults() -> Defaults: ...
def validate(given: Control) -> None: ...
def config() -> Config: ...
def wald_table(estimates: Array, errors: Array, alpha: float) -> Array: ...
def chi_square(df: int) -> Reference: ...
def all_finite(values: Array) -> bool: ...
def evaluate(g: Array, drawing: Drawing, settings: Settings) -> Test: ...
def evaluate_plain(g: npt.NDArray[Any]) -> Test | None: ...
def mean(x: Array, settings: Settings) -> Fit: ...
def mean_plain(x: npt.NDArray[Any]) -> Fit | None: ...
def sd(x: Array, mean: float | None, settings: Settings) -> Fit: ...
def correlation(x: Array, y: Array, settings: Settings) -> Fit: ...
def quantile(x: Array, q: float, settings: Settings) -> Fit: ...
def link_name(family: str, link: str | None) -> str: ...
def regression(inputs: dict[str, Any], settings: Settings) -> Fit: ...
def log_exposure(exposure: Array, family: str, link: str | None) -> Array: ...
def negative_binomial_shape(fit: Fit) -> float | None: ...
def compare(given: dict[str, Any], settings: Settings) -> Compared: ...
def informative_rows(effects: list[Codes], counts: Array | None, settings: Settings) -> Mask: ...
def absorbed(inputs: dict[str, Any], effects: list[Codes], settings: Settings) -> Fit: ...
def fixed_effects(fit: Fit) -> list[Array]: ...
def quantreg(
    inputs: dict[str, Any], q: float, bandwidth: float | None, settings: Settings
) -> Fit: ...
def exact_quantile(fit: Fit) -> Exact | None: ...
def margins(fit: Fit, stated: list[dict[str, Any]], control: Control | None) -> Fit: ...
def nonlinear(system: dict[str, Any], settings: Settings) -> Fit: ...
def expression_values(expressions: list[Tokens], data: Array, params: list[float]) -> Array: ...
def moments(
    function: UserFunction, shape: tuple[int, int], start: list[float], settings: Settings
) -> Fit: ...
def screen(
    x: Array, values: Array, drawing: Drawing, method: Method, control: Control | None
) -> Screened: ...
def adjust(pvalues: Array, name: str) -> Array: ...

class Partition:
    @staticmethod
    def of_mean(x: Array, weights: Array | None) -> Partition: ...
    @staticmethod
    def of_regression(
        inputs: dict[str, Any], weights: Array | None, counts: Array | None
    ) -> Partition: ...
    def stored(self) -> Columns: ...
    def weights(self) -> Array | None: ...
    def reply(self, requests: list[bytes]) -> list[bytes]: ...
    def probabilities(self, asked: Request) -> Array: ...

def remote_mean(partitions: object, settings: Settings) -> Fit: ...
def remote_regression(stated: dict[str, Any], settings: Settings) -> Fit: ...
def probability_request(result: Fit | Test) -> Request | None: ...

class Reweighted:
    def __new__(cls, settings: Settings) -> Reweighted: ...
    def weights(self) -> Array: ...
    def effective_sizes(self) -> list[float]: ...
    def differences(self) -> Array: ...

def design_size(settings: Settings) -> tuple[int, int, int] | None: ...
