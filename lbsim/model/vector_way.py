"""Which runs take the vector way, and its parts put together."""

from dataclasses import replace

from lbsim.config.pluggable import is_built_in
from lbsim.engine.balancing.balancer import Balancer
from lbsim.engine.random_streams import Streams
from lbsim.engine.setup import Setup
from lbsim.engine.sink import Sink
from lbsim.engine.vector.cluster import VectorCluster
from lbsim.engine.vector.loop import OnlyServer, VectorLoop, VectorServers, VectorSource
from lbsim.engine.vector.many_servers import MOST_CORES, ManyServers
from lbsim.engine.vector.one_server import OneServer
from lbsim.engine.vector.projected import MOST_SERVERS, ProjectedCluster
from lbsim.model.model import Model
from lbsim.theory.declared import Order
from lbsim.workload.chunks import Chunk

KNOWN_SETTINGS = {
    *("servers", "cores", "speeds", "capacity", "dispatch", "discipline", "dispatchers", "view"),
    *("load", "arrival_rate", "arrivals", "sizes", "estimates", "classes", "keys", "trace"),
    *("jobs", "warmup", "replications", "precision", "max_jobs", "seed", "variance_reduction"),
    *("slo", "timeline", "record_jobs", "memory_limit", "plugins", "dispatcher_shares"),
    *("objective", "percentiles", "metrics"),
}
"""The settings that the vector way knows. Any other must be at its default."""
_USES = {
    *("book", "share", "start"),
    *("work", "work_score", "ramp", "arrival", "key", "priority", "weight"),
}
_HIGHEST_LOADS: dict[Order | None, float] = {Order.PS: 0.98, Order.SRPT: 0.995}
"""Above these, queues are so long that heaps are quicker than projections."""


def fits_vectors(model: Model) -> bool:
    """Tell whether the vector way gives this run the results of the scalar ways."""
    settings, estimates = model.settings, model.workload.estimates
    return (
        model.lazy
        and all(
            getattr(settings, name) == field.default
            for name, field in type(settings).model_fields.items()
            if name not in KNOWN_SETTINGS
        )
        and model.uses <= _USES
        and not (model.dispatch.pools or model.logs_slices)
        and isinstance(settings.cores, int)
        and isinstance(settings.capacity, int | None)
        and ("work" not in model.uses or (estimates is not None and estimates.exact))
        and _cluster_for(model) is not None
    )


def without_vectors(model: Model) -> Model:
    """Return the same run, made to take a scalar way."""
    return replace(model, uses=model.uses | {"events"})


def _cluster_for(model: Model) -> type[VectorCluster] | None:
    """Return the cluster that does what the discipline's hooks would, as it never calls them."""
    discipline, cores = model.discipline, model.cores_per_queue
    if discipline.arrive.__code__.co_names == ("book",) and not discipline.defines("depart"):
        if model.all_cores == 1:
            return OneServer
        return ManyServers if cores <= MOST_CORES else None
    if not is_built_in(type(discipline)) or cores > 1 or model.queues > MOST_SERVERS:
        return None
    system = model.system()
    order = discipline.order(system)
    is_plain = len(set(system.class_weights)) == 1 if order is Order.PS else system.exact_estimates
    is_light = order in _HIGHEST_LOADS and (model.load or 0.0) <= _HIGHEST_LOADS[order]
    return ProjectedCluster if is_plain and is_light else None


def build_vector_loop(
    model: Model, setup: Setup, streams: Streams, first: Chunk, room: int, sink: Sink
) -> VectorLoop:
    """Return a loop that starts on the chunk `first`, with `room` slots for jobs."""
    discipline = model.discipline.ready(model.system(streams.policy_rng))
    kind = _cluster_for(model)
    assert kind is not None
    cluster = kind(setup, discipline, streams, room, sink)
    source = VectorSource(model.workload, cluster, setup.uses)
    source.load(first)
    policies = model.dispatch.ready_for_all(model.system(streams.policy_rng))
    shares = model.settings.dispatcher_shares or ()
    view = OnlyServer if model.queues == 1 else VectorServers
    balancer = Balancer(policies, view(setup, cluster, streams.dispatch), streams.split, shares)
    return VectorLoop(cluster, source, balancer, model.most_jobs_present)
