"""Turns a point's table of settings into a Model."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from lbsim.config.errors import within
from lbsim.config.own_metrics import named_entries
from lbsim.config.settings import Settings, is_unset
from lbsim.config.spec import normal_keys
from lbsim.config.tables import CACHES, VIEWS
from lbsim.engine.balancing.dispatch import Dispatch
from lbsim.engine.policy import Policy
from lbsim.engine.servers.discipline import Discipline
from lbsim.model.checks import check_pool, check_whole
from lbsim.model.job_metrics import JobMetric, resolve_metrics
from lbsim.model.model import Model, total_speed
from lbsim.model.policy_inspection import Findings
from lbsim.model.registry import Registry
from lbsim.model.request_rules import resolve_rules
from lbsim.model.supplied import Supplies, with_supplied
from lbsim.model.tiers import resolve_tiers
from lbsim.workload.resolve import WorkloadResolver
from lbsim.workload.workload import Workload

P = TypeVar("P", bound=Policy)

_DISPATCH_NEEDS = {"shortest", "total", "work", "work_score"}
_DISCIPLINE_NEEDS = {"book", "start", "start_slice", "share", "park", "set_alarm", "elapsed", "now"}
_JOB_FIELDS = {"arrival", "key", "priority", "weight"}


class Resolver:
    """Resolves the points of one sweep. Paths are relative to `base`."""

    def __init__(self, base: Path = Path()) -> None:
        self._base = base
        self._workloads = WorkloadResolver(base)
        self._supplies = Supplies()

    def model(self, table: Mapping[str, Any]) -> Model:
        """Check one point's settings."""
        table = normal_keys(table)
        table, supplied = self._supplies.built_in_place(table, self._registry(_plugins(table)))
        return with_supplied(self._model(table), supplied)

    def _model(self, table: dict[str, Any]) -> Model:
        if is_unset("tiers", table.get("tiers")):
            settings = Settings.from_table(table, "setting")
            if (settings.fanout or 1) == 1 and settings.threads is None:
                workload = self._workloads.resolve(settings, total_speed(settings))
                return self._pool(settings, workload, {})
        model = resolve_tiers(table, self._workloads, self._pool)
        check_whole(model)
        return model

    def _pool(self, settings: Settings, workload: Workload, place: Mapping[str, Any]) -> Model:
        """Check one pool of servers. `place` has the request rules that follow from its tier's."""
        dispatch, of_dispatch = self._policy(settings, "dispatch", Dispatch)
        discipline, of_discipline = self._policy(settings, "discipline", Discipline)
        uses = of_dispatch.names & _DISPATCH_NEEDS | of_discipline.names & _DISCIPLINE_NEEDS
        uses |= (of_dispatch.names | of_discipline.names) & _JOB_FIELDS
        if "remember" in of_discipline.names:
            uses |= {"weight"}
        # A plug-in may have a member of its own by one of these names.
        uses |= {
            name
            for name in of_discipline.names & {"shed", "popright"}
            if name not in dir(discipline)
        }
        uses |= {"ramp"} & of_dispatch.names - set(dir(dispatch))
        if dispatch.defines("score") and dispatch.needs_score(settings.servers):
            uses |= {"score"}
        if not dispatch.looks_at_work():
            uses -= {"work", "work_score"}
        rule_digests = []

        def rule(setting: str, kind: type[P]) -> P:
            policy, findings = self._policy(settings, setting, kind)
            rule_digests.append(findings.digest)
            return policy

        requests = replace(resolve_rules(settings, rule), **place)
        model = Model(
            settings=settings,
            workload=workload,
            dispatch=dispatch,
            discipline=discipline,
            view=self._workloads.once("view", settings.view, VIEWS.build),
            uses=uses | {"work"} if "work_score" in uses else uses,
            code_digests=(of_dispatch.digest, of_discipline.digest, *rule_digests),
            requests=requests,
            metrics=self._metrics(settings),
            cache=None
            if settings.cache is None
            else self._workloads.once("cache", settings.cache, CACHES.build),
        )
        check_pool(model, of_dispatch, of_discipline)
        return model

    def _metrics(self, settings: Settings) -> tuple[JobMetric, ...]:
        if settings.metrics is None:
            return ()
        modules = self._registry(settings.plugins).modules
        with within("metrics"):
            entries = named_entries(settings.metrics)
        key = settings.plugins, {name: id(e) if callable(e) else e for name, e in entries.items()}
        return self._workloads.once("metrics", key, lambda _: resolve_metrics(entries, modules))

    def _policy(self, settings: Settings, setting: str, kind: type[P]) -> tuple[P, Findings]:
        registry = self._registry(settings.plugins)
        value = getattr(settings, setting)
        # Two classes can share a name, so objects are told apart by identity.
        cls = value if isinstance(value, type) else type(value)
        key = (id(cls), value, settings.plugins)
        return self._workloads.once(setting, key, lambda _: registry.build(kind, value))

    def _registry(self, plugins: tuple[Path, ...]) -> Registry:
        return self._workloads.once("", [self._base / path for path in plugins], Registry)


def _plugins(table: Mapping[str, Any]) -> tuple[Path, ...]:
    """Return `plugins`, checked ahead of the settings that may name what those files define."""
    if "plugins" not in table:
        return ()
    return Settings.from_table({"plugins": table["plugins"], "load": 1}, "setting").plugins
