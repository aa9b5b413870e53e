"""Passes the end of a call up the tree: to its group, to the try that made it, or to the user."""

from lbsim.engine.job import SERVED, Job
from lbsim.engine.job_pool import JobPool
from lbsim.engine.requests.timers import RESUME
from lbsim.engine.requests.traffic import FAR
from lbsim.engine.sources.source import Source
from lbsim.engine.tiers.paths import Paths
from lbsim.engine.tiers.tree import GROUP, NOBODY, USER, CallTree
from lbsim.jit import Native, outlined


class Entrance(Native):
    """Keeps the users' requests, apart from the calls that are made for them."""

    def __init__(self, room: int) -> None:
        self.pool = JobPool(room)
        self.now = self.epoch = 0.0


class Callers(Native):
    """Takes the place of `Users` for every tier's client."""

    def __init__(self, tree: CallTree, paths: Paths, entrance: Entrance, source: Source) -> None:
        self.tree, self.paths, self.entrance, self.source = tree, paths, entrance, source
        self.traffic, self.sink = tree.traffic, tree.sink
        self.ended = 0

    def answer(self, call: Job, winner: Job, own_time: float, wait: float) -> None:
        attempt, visit = self.traffic.tries[winner.slot], self.tree.visits[winner.slot]
        other = max(wait - attempt.wait, 0.0) + visit.stalled
        path = self.paths.extend(visit.path, attempt.tier, own_time, attempt.wait, other)
        visit.path = 0
        self.end(call, SERVED, path, visit.work + own_time)

    def fail(self, call: Job, cause: int) -> None:
        self.end(call, cause, 0, 0.0)

    @outlined
    def end(self, call: Job, outcome: int, path: int, work: float) -> None:
        traffic, link = self.traffic, self.tree.links[call.slot]
        if link.waiter == GROUP:
            piece, call = call, traffic.pool.jobs[link.caller]
            link = self.tree.links[call.slot]
            is_decided = self.count_piece(call, piece, outcome, work)
            traffic.pool.release(piece)
            if not is_decided:
                self.paths.discard(path)
                return
            work = link.work
        if link.waiter == NOBODY:
            self.paths.discard(path)
        else:
            number = traffic.requests[call.slot].user_number
            self.sink.add_call(link.tier, number, traffic.now - call.arrived, outcome)
            if link.waiter == USER:
                request = self.entrance.pool.jobs[link.caller]
                self.tell_user(
                    request, call, traffic.requests[call.slot].tries, outcome, path, work
                )
            else:
                self.tell_try(traffic.try_pool.jobs[link.caller], call, outcome, path, work)
        traffic.pool.release(call)

    def count_piece(self, group: Job, piece: Job, outcome: int, work: float) -> bool:
        """Take a piece's end. Return whether the quorum is now reached, or out of reach."""
        link = self.tree.links[group.slot]
        self.tree.detach_piece(group, piece)
        link.needed -= outcome == SERVED
        link.spare -= outcome != SERVED
        link.work += work
        if link.needed and link.spare >= 0:
            return False
        group.host, group.started = piece.host, piece.started
        self.tree.abort_pieces(group)
        return True

    def tell_try(self, job: Job, call: Job, outcome: int, path: int, work: float) -> None:
        visit = self.tree.visits[job.slot]
        self.tree.prefetch_callers(job.slot)
        self.tree.children.remove(2 * job.slot, call.slot)
        visit.work += work
        if outcome != SERVED:
            visit.has_failed = 1
            self.tree.abort_calls(job.slot)
        if self.tree.is_calling(job):
            self.paths.discard(path)
        else:
            visit.path = self.paths.join(visit.path, path)
            visit.answered = self.traffic.epoch + self.traffic.now
            self.traffic.set_for_try(job, FAR, RESUME, 0.0)

    def tell_user(
        self, request: Job, call: Job, tries: int, outcome: int, path: int, work: float
    ) -> None:
        request.host, request.started = call.host, call.started
        if outcome == SERVED:
            self.report_answer(request, path, tries, work)
            self.paths.discard(path)
        else:
            self.sink.add_failed(request, self.traffic.now - call.arrived, outcome, tries)
        self.ended += 1
        self.entrance.now = self.traffic.now
        self.source.see_leave(request)
        self.entrance.pool.release(request)

    def report_answer(self, request: Job, path: int, tries: int, work: float) -> None:
        service, wait, slot = 0.0, 0.0, path
        while True:
            stretch = self.paths.stretches[slot]
            service, wait = service + stretch.service, wait + (stretch.wait + stretch.other)
            slot = stretch.next
            if slot == path:
                break
        self.sink.add_answered(request, service, wait, tries)
        if not self.sink.begin_path(request, service + wait, work):
            return
        while True:
            each = self.paths.stretches[slot]
            self.sink.add_stretch(each.tier, each.service, each.wait, each.other)
            slot = each.next
            if slot == path:
                break
