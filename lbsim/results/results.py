"""What `simulate`, `sweep` and `load` return."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from lbsim.config.schedule import incident_spans
from lbsim.results.compare import comparison
from lbsim.results.compare.scenarios import By
from lbsim.results.failures import outcomes, with_outcomes
from lbsim.results.paper_table import paper_table
from lbsim.results.tables import Tables, asked_metrics


@dataclass(eq=False, repr=False)
class Results(Tables):
    """The tables of a sweep, and the comparisons that they answer."""

    @property
    def incidents(self) -> pd.DataFrame:
        """Each point's scheduled slowdowns, outages and surges. `end` is NaN if one lasts."""
        rows = [
            (point, *span)
            for point, settings in enumerate(self.settings)
            for span in incident_spans(settings)
        ]
        table = pd.DataFrame(rows, columns=["point", "setting", "start", "end"])
        table = table.astype({"point": int, "start": float, "end": float})
        return self.summary[[*self.axes, "point"]].merge(table, on="point")

    def brief(self) -> pd.DataFrame:
        """Return the columns of `summary` that most readers want first."""
        wanted = ["mean_response", "mean_response_ci", "mean_response_theory", "theory_kind"]
        wanted += ["theory_contradicted"]
        beside = outcomes(self.summary)
        own = [name + suffix for name in self.own_metrics for suffix in ("", "_ci")]
        wanted += ["p99_response", *own, *asked_metrics(self), *beside]
        wanted += ["utilization", "loss_rate", "slo_miss_rate"]
        wanted += ["slo_attainment"] * bool(beside) + ["hit_rate", "recovered", "recovery_time"]
        wanted += ["jobs", "status", "note"]
        wanted = list(dict.fromkeys([self.objective, f"{self.objective}_ci", *wanted]))
        summary = with_outcomes(self.summary)
        shown = summary[[name for name in wanted if name in summary]]
        is_blank = (shown.isna() | (shown == "") | (shown == 0)).all()
        # A zero in these is news.
        is_blank &= ~shown.columns.isin(
            [*beside, "slo_attainment", "recovered", *asked_metrics(self)]
        )
        return pd.concat([self.summary[list(self.axes)], shown.loc[:, ~is_blank]], axis=1)

    def compare(
        self, baseline: object = None, metric: str | None = None, by: By = None
    ) -> pd.DataFrame:
        """Return each point's difference from a baseline policy, with paired 95% intervals.

        `baseline` is a spec, a value of an axis, or a dict of such values; the first policy if
        left out. `by` names the axes that make a policy; the others make a scenario.
        `metric` is the `objective` if left out.
        """
        return comparison.compare(self, baseline, self.objective if metric is None else metric, by)

    def ranking(self, metric: str | None = None, by: By = None) -> pd.DataFrame:
        """Return the policies of each scenario, best first, with each one's ratio to the best.

        The ratios' intervals of one scenario hold all at once, with 95% confidence. A point
        that is unstable, failed or of infinite mean has no rank. `metric` is the `objective` if
        left out.
        """
        return comparison.ranking(self, self.objective if metric is None else metric, by)

    def table(
        self,
        format: str = "markdown",
        metrics: str | Sequence[str] | None = None,
        *,
        across: str | None = None,
        theory: bool = False,
    ) -> str:
        """Return the summary as `markdown` or `latex`, with each value rounded to its interval.

        Args:
            metrics: What to show. By default it is the objective, the mean and the 99th percentile
                of the response, the user's own metrics, and the failure rate if requests can fail.
            across: A swept setting whose values become columns. The default is then the objective.
            theory: Whether to add the formulas' values.
        """
        return paper_table(self, format, metrics, across, theory)

    def __repr__(self) -> str:
        return f"lbsim.Results\n{self.brief().to_string(max_rows=60, index=False)}"

    def _repr_html_(self) -> str:
        table = self.brief().to_html(
            max_rows=60, index=False, na_rep="", float_format="{:.4g}".format
        )
        # The classes keep Jupyter from reading a `$` in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'
