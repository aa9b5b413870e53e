"""Resolves a point with fan-out or tiers: a model for each tier, and one for the whole."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from lbsim.config.errors import ConfigError, within
from lbsim.config.names import TIER_SETTINGS
from lbsim.config.settings import Settings, is_unset
from lbsim.config.tiers import TierTable, read_tiers
from lbsim.engine.tiers.plan import Callee, TierPlan
from lbsim.model.call_graph import check_graph, visits
from lbsim.model.model import Model, Tier, total_speed
from lbsim.workload.resolve import WorkloadResolver
from lbsim.workload.workload import Workload

ONLY_TIER = TierTable("servers", (), {})
"""The tier of a point that has a fan-out or threads, but no `tiers`."""

_LEAST_VISITS = 1e-12
_NO_ARRIVALS = {"load": None, "arrival_rate": None}

BuildModel = Callable[[Settings, Workload, Mapping[str, bool]], Model]
"""Resolves one pool of servers, given the fields of `RequestRules` that its place decides."""


def resolve_tiers(table: dict[str, Any], workloads: WorkloadResolver, build: BuildModel) -> Model:
    """Return the model of the whole. Its own servers and policies are those of the first tier."""
    shared = {key: value for key, value in table.items() if key != "tiers"}
    tables = (ONLY_TIER,) if is_unset("tiers", table.get("tiers")) else read_tiers(table["tiers"])
    of_run = {key: shared[key] for key in shared if key == "sizes" or key not in TIER_SETTINGS}
    run = Settings.from_table(of_run, "setting")

    def top_level() -> Settings:
        return Settings.from_table(shared, "setting")

    settings, plans = [], []
    for each in tables:
        with _unless_inherited(each, top_level):
            own = {key: value for key, value in each.settings.items() if key != "sizes"}
            settings.append(Settings.from_table({**shared, **own}, "setting"))
            plans.append(_plan(settings[-1], each, [other.name for other in tables]))
    check_graph([each.name for each in tables], plans)
    needed = visits(plans, [plan.quorum for plan in plans]).clip(_LEAST_VISITS).tolist()

    # `load` is that of the busiest tier, which takes the sizes to find.
    unscaled = workloads.resolve(run, 1.0)
    means = [_of_tier(unscaled, each, workloads).sizes.mean for each in tables]
    busiest = max(
        n * mean / total_speed(s) for n, mean, s in zip(needed, means, settings, strict=True)
    )
    entering = workloads.resolve(run, unscaled.sizes.mean / busiest)
    _check_scaling(run, entering, tables)

    def top_level_pool() -> Model:
        return build(top_level().model_copy(update=_NO_ARRIVALS), entering, {"is_tier": True})

    tiers = []
    for number, (each, plan) in enumerate(zip(tables, plans, strict=True)):
        is_called = any(callee.tier == number for p in plans for step in p.steps for callee in step)
        place = {
            "is_tier": True,
            "is_split": plan.fanout > 1,
            "may_be_aborted": is_called or plan.fanout > 1,
        }
        workload = _of_tier(entering, each, workloads)
        workload = replace(workload, rate=entering.rate and entering.rate * needed[number])
        alone = settings[number].model_copy(update=_NO_ARRIVALS)
        with _unless_inherited(each, top_level_pool):
            model = build(alone, workload, place)
        tiers.append(Tier(each.name, model, plan, needed[number], each))
    return _whole(settings[0], entering, tiers)


def within_tier(table: TierTable) -> AbstractContextManager[None]:
    """Name a tier in any ConfigError, unless the user has written no tiers."""
    return nullcontext() if table is ONLY_TIER else within(f"tiers.{table.name}")


@contextmanager
def _unless_inherited(table: TierTable, top_level: Callable[[], object]) -> Iterator[None]:
    """Blame an error on a tier, unless the top-level settings alone give the same one."""
    try:
        yield
    except ConfigError as error:
        try:
            top_level()
        except ConfigError as inherited:
            if str(inherited) == str(error):
                raise error from None
        with within_tier(table):
            raise


def _plan(settings: Settings, table: TierTable, names: list[str]) -> TierPlan:
    steps = [[Callee(names.index(call.to), call.chance) for call in step] for step in table.steps]
    fanout, threads = settings.fanout or 1, settings.threads
    return TierPlan(fanout, settings.quorum or fanout, threads, tuple(map(tuple, steps)))


def _of_tier(entering: Workload, table: TierTable, workloads: WorkloadResolver) -> Workload:
    sizes = table.settings.get("sizes")
    with within_tier(table):
        return entering if is_unset("sizes", sizes) else workloads.with_sizes(entering, sizes)


def _check_scaling(run: Settings, entering: Workload, tables: tuple[TierTable, ...]) -> None:
    if run.load is not None and entering.trace and entering.trace.spec.scale == "sizes":
        for table in (table for table in tables if "sizes" in table.settings):
            raise ConfigError(
                f'trace: scale = "sizes" cannot rescale the load of tiers.{table.name}, because '
                'that tier has sizes of its own; set scale = "arrivals"'
            )


def _whole(first: Settings, entering: Workload, tiers: list[Tier]) -> Model:
    workloads = [entering, *(tier.model.workload for tier in tiers)]
    workload = replace(
        entering if entering.trace else workloads[1],
        rate=entering.rate,
        warnings=tuple(dict.fromkeys(text for each in workloads for text in each.warnings)),
        data_digests=tuple(digest for each in workloads for digest in each.data_digests),
    )
    is_written = tiers[0].table is not ONLY_TIER
    spelt = tuple(tier.spelt(TIER_SETTINGS) for tier in tiers) if is_written else None
    return replace(
        tiers[0].model,
        settings=first.model_copy(update={"tiers": spelt}),
        workload=workload,
        code_digests=tuple(digest for tier in tiers for digest in tier.model.code_digests),
        tiers=tuple(tiers),
    )
