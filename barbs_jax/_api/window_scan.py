"""The result of `scan_windows`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from barbs_jax._api.detection import Detection
from barbs_jax._display.table_formats import html_report, plain_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_LABELS_SHOWN = 12


@dataclass(frozen=True, repr=False, eq=False)
class WindowScan:
    """The detections of one series by window, and the window that the method would choose."""

    results: dict[int, Detection]
    automatic: int

    def to_frame(self) -> "pd.DataFrame":
        """Return one row per window: the count, the first test's p-value, and lists of change points and labels."""
        import pandas as pd

        return pd.DataFrame(
            {
                "window": window,
                "automatic": window == self.automatic,
                "count": len(result.changepoints),
                "first_pvalue": result.tests[0].pvalue,
                "changepoints": result.changepoints.tolist(),
                "labels": list(result.labels),
            }
            for window, result in self.results.items()
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the series and the change points, one row per window."""
        from barbs_jax._display import plots

        found = {window: result.changepoints for window, result in self.results.items()}
        return plots.plot_windows(found, self.automatic, next(iter(self.results.values()))._data(), ax)

    def _rows(self) -> list[list[str]]:
        rows = [["window", "first p-value", "changes", "at"]]
        for window, result in self.results.items():
            count, labels = len(result.changepoints), result._axis.text(result.changepoints[:_LABELS_SHOWN])
            at = ", ".join(labels) + (", ..." if count > _LABELS_SHOWN else "")
            rows.append([str(window), f"{result.tests[0].pvalue:.2g}", str(count), at])
        return rows

    def _headline(self) -> str:
        return f"Changes by window. The automatic window is {self.automatic}."

    def __repr__(self) -> str:
        return f"{self._headline()}\n\n{plain_table(self._rows(), left=[3])}"

    def _repr_html_(self) -> str:
        return html_report(self._headline(), self._rows(), [])
