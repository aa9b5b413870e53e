"""The timers go off in the order of a sorted list, wherever they wait."""

from hypothesis import given
from hypothesis import strategies as st

from lbsim.engine.job import NEVER
from lbsim.engine.requests.timers import DEADLINE, Timers

HANDLES, TIMEOUT = 6, 2.0
ACTIONS = st.sampled_from(["set", "set", "set in lane", "clear", "pop", "shift"])
STEPS = st.tuples(ACTIONS, st.integers(1, HANDLES - 1), st.integers(0, 3), st.integers(0, 11))


@given(st.lists(STEPS, min_size=10, max_size=60))
def test_timers_agree_with_a_sorted_list(steps):
    timers, running, now = Timers(HANDLES), {}, 0.0
    for number, (action, handle, delay, kind) in enumerate(steps):
        if action == "pop" and running:
            first = min(running, key=running.get)
            now, kind, _ = running.pop(first)
            assert (timers.next_kind, timers.pop()) == (kind, 100 + first)
        elif action == "shift":
            timers.shift(now)
            running, now = {key: (at - now, *rest) for key, (at, *rest) in running.items()}, 0.0
        elif action != "pop":
            timers.clear(handle)
            running.pop(handle, None)
        if action == "set":
            timers.set(handle, now + delay, kind, number, 100 + handle)
            running[handle] = (now + delay, kind, number)
        elif action == "set in lane":
            timers.set_in_lane(1, handle, now + TIMEOUT, DEADLINE, number, 100 + handle)
            running[handle] = (now + TIMEOUT, DEADLINE, number)
        assert timers.next_time == min(running.values(), default=(NEVER,))[0]
        assert set(timers.places.nonzero()[0]) == set(running)
