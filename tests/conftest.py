import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "elrs", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("elrs")


@pytest.fixture
def frame():
    """Heteroskedastic data with a category, instruments, counts and clusters."""
    rng, n = np.random.default_rng(7), 160
    z1, z2, w, e = rng.normal(size=(4, n))
    x = 0.8 * z1 + 0.5 * z2 + 0.5 * e + 0.5 * rng.normal(size=n)
    g = rng.choice(["a", "b", "c"], n)
    columns = {
        "y": 1 + 0.6 * x - 0.4 * w + (g == "c") + e * (1 + 0.3 * abs(w)),
        "x": x,
        "w": w,
        "g": g,
    }
    columns |= {
        "z1": z1,
        "z2": z2,
        "count": rng.integers(1, 4, n),
        "cluster": rng.integers(0, 40, n),
    }
    columns |= {
        "hit": rng.random(n) < 1 / (1 + np.exp(-x)),
        "events": rng.poisson(np.exp(1 + 0.3 * x)),
    }
    return pd.DataFrame(columns, index=np.arange(n) * 2 + 100)
