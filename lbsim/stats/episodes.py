"""An episode's `recovered` and `recovery_time`, and what its status must say of them."""

import math

import numpy as np
from scipy.special import betaincinv

from lbsim.measure.course import horizon
from lbsim.measure.run_length import RunLength
from lbsim.model.episode import default_until, has_lasting_change, jobs_until, round_up
from lbsim.model.time_scales import episode_end
from lbsim.stats.backlogs import backlog_trends
from lbsim.stats.budgets import job_budget
from lbsim.stats.episode_length import longer_episode
from lbsim.stats.intervals import Mean, ratio_of_any_width
from lbsim.stats.pooled import Pooled
from lbsim.stats.recovery import Flags, find_recovery
from lbsim.stats.verdict import Verdict

_TOO_SOON = "the run ends too soon after the incident, so follow the point's note"
_NO_BASELINE = "too few jobs arrive before the incident, so follow the point's note"
_FEW_RECOVERED = "too few replications recovered"


class Episode:
    """How the replications of an episode ended. Those that have `collapsed` are known."""

    def __init__(self, pooled: Pooled, collapsed: Flags) -> None:
        self._pooled, self._model = pooled, pooled.model
        self._recovery = recovery = find_recovery(pooled, collapsed)
        behind = np.isnan(recovery.times) & ~collapsed & (not recovery.lacks)
        # After a change that lasts, a system need never be as it was.
        lasts = has_lasting_change(self._model)
        trends = backlog_trends(pooled)
        self._growing = behind & lasts & (trends > 0)
        self._worse = behind & lasts & (trends == 0)
        self._undecided = int((behind & ~self._growing & ~self._worse).sum())
        self._is_unstable = 2 * self._growing.sum() > len(behind)
        self._is_too_soon = recovery.lacks == "after" or (
            self._undecided > 0 and not self._is_unstable
        )

    def longer(self) -> RunLength | None:
        """Return the length of a run that could tell more, or None."""
        warmer, later = self._recovery.is_cold, self._is_too_soon
        if self._model.workload.replays or not (warmer or later):
            return None
        if any(outcome.out_of_memory for outcome in self._pooled.outcomes):
            return None
        return longer_episode(self._model, self._pooled.length, warmer, later)

    def metrics(self) -> dict[str, Mean]:
        """Return `recovered`, with Clopper and Pearson's interval, and `recovery_time`."""
        times, lacks = self._recovery.times, self._recovery.lacks
        reason = _NO_BASELINE if lacks == "before" else _TOO_SOON if self._is_too_soon else ""
        if lacks:
            unknown = Mean(math.nan, math.nan, times, reason)
            return {"recovered": unknown, "recovery_time": unknown}
        is_back = np.isfinite(times)
        share = Mean(*binomial(int(is_back.sum()), len(times)), is_back.astype(float), reason)
        value, spread = ratio_of_any_width(times[is_back], np.ones(is_back.sum()))
        # Times are known to a window, however well they agree.
        half_width = math.hypot(np.nan_to_num(spread), self._recovery.resolution / 2)
        if is_back.sum() < 2:
            half_width = np.nan
        if is_back.sum() == 1 < len(times):
            reason = reason or _FEW_RECOVERED
        time = Mean(float(value), half_width, times, reason)
        return {"recovered": share, "recovery_time": time}

    def verdict(self, other: Verdict) -> Verdict:
        """Add what the episode shows to the verdict that the run has otherwise."""
        if other.status not in ("ok", "imprecise"):
            return other
        own, is_replay = self._own_verdict(), self._model.workload.replays
        if own.status == "unstable" and not is_replay:
            return own
        status = other.status if own.status == "ok" or is_replay else own.status
        return Verdict(status, " ".join(filter(None, (own.note, other.note))))

    def _own_verdict(self) -> Verdict:
        recovery, count = self._recovery, len(self._pooled.outcomes)
        if self._is_unstable:
            return Verdict(
                "unstable",
                "The change is permanent, and after it a queue grows without end. Lower load, add "
                "servers, or give the change a duration.",
            )
        if self._is_too_soon:
            what = (
                f"{self._undecided} of {count} replications have yet to recover when the run ends"
            )
            if recovery.lacks:
                what = (
                    "The run ends before the incident does, or too soon after it to show a recovery"
                )
            return Verdict("imprecise", f"{what}. {self._how_to_see_more()}")
        if recovery.lacks:
            can_warm = self._model.settings.warmup is not None and not self._model.workload.replays
            return Verdict(
                note=(
                    "Recovery is not judged: too few jobs arrive before the incident to measure "
                    "normal behaviour. "
                )
                + ("Leave warmup out." if can_warm else "Start the incident later.")
            )
        if recovery.is_cold and self._model.settings.warmup is None:
            mend = "Start the incident later" if self._model.workload.replays else "Raise max_jobs"
            return Verdict(
                "imprecise", f"The system was still warming up when the incident began. {mend}."
            )
        if worse := int((self._worse | self._growing).sum()):
            return Verdict(
                note=f"The change is permanent, and {worse} of {count} replications stay slower "
                "or fail more requests than they did before it."
            )
        return Verdict()

    def _how_to_see_more(self) -> str:
        model, length = self._model, self._pooled.length
        settings, last, end = model.settings, horizon(model, length), episode_end(model)
        wanted = max(default_until(model), end + 3 * (last - end))
        if model.workload.replays:
            if last == settings.until:
                return "Raise until, or leave it out."
            return "Start the incident sooner, or set resample = true in trace."
        if settings.until or settings.jobs:
            return (
                f"Leave {'until' if settings.until else 'jobs'} out, so that lbsim chooses the "
                "length of the run."
            )
        if length.warmup + jobs_until(model, wanted) > job_budget(model):
            return "Raise max_jobs."
        if settings.record_jobs:
            return "Turn record_jobs off, because it limits the length of the run."
        return f"Set until = {round_up(wanted):g}."


def binomial(hits: int, count: int) -> tuple[float, float]:
    """Return a share, and the longer side of its exact 95% interval."""
    lowest = betaincinv(hits, count - hits + 1, 0.025) if hits else 0.0
    highest = betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return hits / count, float(max(highest - hits / count, hits / count - lowest))
