"""Names that are nearly right, declarations that are no longer true, and helpers in modules."""

import pickle
import types

import numpy as np
import pytest
from replay import replay

import lbsim
from lbsim.model.policy_hints import OFFERS
from lbsim.model.registry import Registry
from lbsim.model.resolve import Resolver
from lbsim.plugin import Discipline, Dispatch, Order, ShortestOf
from lbsim_policies.disciplines.fcfs import Fcfs
from lbsim_policies.disciplines.las import Las
from lbsim_policies.disciplines.lcfs import Lcfs
from lbsim_policies.disciplines.sjf import Sjf
from lbsim_policies.disciplines.srpt import Srpt
from lbsim_policies.dispatch.jsq import Jsq
from lbsim_policies.dispatch.power_of_d import PowerOfD


def method(self, *arguments):
    return 0


def subclass(base, **members):
    return type("Changed", (base,), {"__module__": __name__, **members})


def build(cls):
    return Registry().build(Dispatch if issubclass(cls, Dispatch) else Discipline, cls)[0]


def misspelt_in_setup(self, system):
    self.premptive = True


@pytest.mark.parametrize(
    ("base", "members", "right"),
    [
        (Sjf, {"premptive": True}, "preemptive"),
        (Sjf, {"Preemptive": True}, "preemptive"),
        (Sjf, {"pre_emptive": 1}, "preemptive"),
        (Sjf, {"preempt": True}, "preemptive"),
        (Sjf, {"is_preemptive": True}, "preemptive"),
        (Sjf, {"preemtive": True, "__annotations__": {"preemtive": bool}}, "preemptive"),
        (Sjf, {"setup": misspelt_in_setup}, "preemptive"),
        (Sjf, {"rank_raises": True}, "rank_rises"),
        (Sjf, {"rnak": method}, "rank"),
        (Sjf, {"run_to_completion": method}, "runs_to_completion"),
        (Fcfs, {"on_arrival": method}, "arrive"),
        (Fcfs, {"on_departure": method}, "depart"),
        (Fcfs, {"departure": method}, "depart"),
        (Las, {"onAlarm": method}, "alarm"),
        (Jsq, {"chose": method}, "choose"),
        (Dispatch, {"chose": method}, "choose"),
        (Dispatch, {"select": method}, "choose"),
        (Jsq, {"on_reply": method}, "reply"),
        (Jsq, {"on_response": method}, "reply"),
        (Jsq, {"replay": method}, "reply"),
        (Jsq, {"set_up": method}, "setup"),
        (Jsq, {"setUp": method}, "setup"),
        (Jsq, {"iddle": method}, "idle"),
        (Jsq, {"pool": True}, "pools"),
        (Jsq, {"switch": ("a",)}, "switches"),
    ],
)
def test_a_near_miss_names_the_right_one(base, members, right):
    with pytest.raises(lbsim.ConfigError, match=f"did you mean '{right}'"):
        build(subclass(base, **members))


@pytest.mark.parametrize("members", [{"rank": method}, {"preemptive": True}])
def test_what_only_ranked_uses(members):
    with pytest.raises(lbsim.ConfigError, match="subclass Ranked"):
        build(subclass(Fcfs, **members))


def test_honest_names_that_look_alike_are_left_alone():
    class Honest(Dispatch):
        pool: int = 4
        share: float = 0.5

        def setup(self, system):
            self.replies, self.chosen = 0, 0
            self.set_up(system)

        def set_up(self, system):
            self.idles = np.zeros(system.servers)

        def is_idle(self, servers, server):
            return servers.length(server) == 0

        def choose(self, servers, job):
            return self.is_idle(servers, 0)

        def scores(self):
            return self.idles

        def reset(self): ...
        def chooses(self): ...
        def _on_reply(self): ...

    assert str(build(Honest)) == "honest"


def test_no_hint_names_what_is_not_there_or_is_the_engines():
    for cls, offer in OFFERS.items():
        source = {*dir(cls), *getattr(cls, "__annotations__", ())}
        source |= set(getattr(cls.__init__, "__code__", method.__code__).co_names)
        assert set(offer.names) <= source
        assert not {"true_size", "run_end", "run_goal", "pool", "cluster"} & set(offer.names)


def resolved(**policy):
    model = Resolver().model({"servers": 3, "load": 0.5, **policy})
    return model, model.system()


def preempting(self, server, job):
    server.share(job, 1.0)


def counting(self, system):
    self.seen = 0


@pytest.mark.parametrize(
    ("base", "members", "order", "completes"),
    [
        (Srpt, {"rank": method}, None, False),
        (Sjf, {"rank": method}, None, True),
        (Sjf, {"preemptive": True}, None, False),
        (Fcfs, {"arrive": preempting}, None, False),
        (Fcfs, {"depart": method}, None, True),
        (Fcfs, {"setup": counting, "check": method, "name": "mine"}, Order.FCFS, True),
        (Lcfs, {"preemptive": True}, Order.PREEMPTIVE_LCFS, False),
        (Srpt, {"rank": method, "order": lambda self, system: Order.PSJF}, Order.PSJF, False),
    ],
)
def test_a_subclass_keeps_only_the_declarations_that_hold(base, members, order, completes):
    for cls in (subclass(base, **members), subclass(subclass(base, **members))):
        model, system = resolved(discipline=cls)
        assert model.discipline.order(system) is order
        assert model.discipline.runs_to_completion() is completes


class Longest(PowerOfD):
    def burden(self, servers, server):
        return -servers.work(server)


def test_a_changed_helper_withdraws_a_routing():
    model, system = resolved(dispatch=Longest)
    assert "work" in model.uses
    assert pickle.loads(pickle.dumps(model.dispatch)).routing(system) is None
    model, system = resolved(dispatch=subclass(PowerOfD, d=3))
    assert model.dispatch.routing(system) == ShortestOf(3)


def test_a_hook_calls_functions_through_modules_and_classes():
    package, inner = types.ModuleType("package"), types.ModuleType("package.inner")
    exec("STEP = 3\ndef times(k): return k * STEP", vars(inner))
    package.inner = inner

    class Tools:
        @staticmethod
        def wrap(k, count):
            return k % count

    class Dotted(Dispatch):
        def choose(self, servers, job):
            return Tools.wrap(package.inner.times(job.number) + package.inner.STEP, servers.count)

    jobs = replay([(k, 1) for k in range(4)], servers=4, dispatch=Dotted).jobs
    assert jobs["server"].tolist() == [3, 2, 1, 0]
