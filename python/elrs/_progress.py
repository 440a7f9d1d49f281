"""The progress bar, which the Rust side opens once work has run for two seconds."""

from __future__ import annotations

import sys
import warnings


def _is_watched() -> bool:
    """Whether output goes to a terminal or a notebook rather than to a log."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Bar:
    def __init__(self) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # tqdm advises on widgets when it falls back to text.
            from tqdm.auto import tqdm

        self._bar = tqdm(total=1, leave=False, bar_format="elrs {l_bar}{bar}| {remaining} left")

    def show(self, done: int, total: int) -> None:
        self._bar.total = total
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        self._bar.close()


def open_bar(forced: bool | None) -> Bar | None:
    return Bar() if forced or _is_watched() else None
