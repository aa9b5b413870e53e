"""What a point's status says of threads that wait for each other, and of calls that never end."""

from dataclasses import replace

from lbsim.model.model import Model
from lbsim.model.tier_places import limited_rings
from lbsim.stats.pooled import Pooled
from lbsim.stats.verdict import Verdict


def deadlock_verdict(pooled: Pooled) -> Verdict | None:
    """Return the verdict on a point in which some replication deadlocked."""
    found = [outcome.deadlock for outcome in pooled.outcomes if outcome.deadlock]
    if not found:
        return None
    model, tiers = pooled.model, sorted({tier for each in found for tier in each.tiers})
    note = (
        f"Deadlock in {len(found)} of {len(pooled.outcomes)} replications, the first within "
        f"{min(each.requests for each in found):,} requests: tries at {_names(model, tiers)} hold "
        f"all the {_what(model, tiers)} of a server, and wait for calls that need one. "
        f"{_mend(model)}"
    )
    return Verdict("unstable", note, dict.fromkeys(tiers, note))


def endless_verdict(pooled: Pooled) -> Verdict | None:
    """Return the verdict on a replay that was stopped as its calls went on and on."""
    tiers = sorted({tier for outcome in pooled.outcomes for tier in outcome.endless_tiers})
    if not tiers:
        return None
    note = (
        f"The calls back to {_names(pooled.model, tiers)} sustain themselves: abandoned tries "
        "keep making more calls, long after the last arrival. Remove the retries or hedges there, "
        "raise quorum to equal fanout, or lower the chance of the call that leads back."
    )
    return Verdict("unstable", note, dict.fromkeys(tiers, note))


def with_deadlock_risk(pooled: Pooled, verdict: Verdict) -> Verdict:
    """Warn of a deadlock that could come, though none did."""
    model = pooled.model
    rules = {n: model.tiers[n].model.requests for n in limited_rings(model)}
    tiers = [n for n, own in rules.items() if not (own.times_out or own.patience)]
    if not tiers or verdict.status == "unstable":
        return verdict
    note = (
        f"Calls lead back to {_names(model, tiers)}, so {_what(model, tiers)} could deadlock. "
        f"That did not happen in the {pooled.counts().sum():,} requests that were simulated."
    )
    return replace(verdict, note=f"{verdict.note} {note}".strip())


def _names(model: Model, tiers: list[int]) -> str:
    return " and ".join(model.tiers[number].name for number in tiers)


def _what(model: Model, tiers: list[int]) -> str:
    kinds = ("threads" if model.tiers[n].plan.threads else "connections" for n in tiers)
    return " or ".join(dict.fromkeys(kinds))


def _mend(model: Model) -> str:
    """A higher limit only puts a deadlock off, and any other limit in a ring can cause the next."""
    limits = [
        f'tiers.{tier.name}.{setting} = "none"'
        for tier in (model.tiers[number] for number in limited_rings(model))
        for setting in ("threads", "max_conns")
        if getattr(tier.model.settings, setting)
    ]
    return f"Set {' and '.join(limits)}, or send the calls back to a tier of their own."
