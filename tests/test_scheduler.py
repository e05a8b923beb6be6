"""The event scheduler, on a fake clock and on its own thread."""

import math
import threading
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sofbed.errors import TrialError
from sofbed.scheduler import EventScheduler, ScheduledEvent, Stopwatch, every
from tests.fake_clock import FakeClock
from tests.support import until


@given(st.lists(st.floats(0, 10)), st.lists(st.floats(0, 3)))
def test_each_event_runs_once_in_order_and_never_early(times, pauses):
    clock = FakeClock()
    done = []
    events = [ScheduledEvent(at_s, partial(done.append, at_s)) for at_s in sorted(times)]
    scheduler = EventScheduler(events, clock)
    for pause in pauses:
        clock.advance(pause)
        scheduler.run_due()
        assert done == [at_s for at_s in sorted(times) if at_s <= clock.now()]
        assert scheduler.seconds_to_next() > 0
    assert all(event.applied_s >= event.at_s for event in events[: len(done)])
    assert all(event.applied_s is None for event in events[len(done) :])


def test_lateness_includes_the_time_that_the_action_takes():
    clock = FakeClock(1.25)
    scheduler = EventScheduler([ScheduledEvent(1, partial(clock.advance, 0.5))], clock)
    scheduler.run_due()
    assert scheduler.max_lateness_s == 0.75
    assert scheduler.seconds_to_next() == math.inf


def test_a_periodic_action_skips_the_times_that_it_has_missed():
    clock = FakeClock()
    times = []
    scheduler = EventScheduler(every(0.5, lambda: times.append(clock.now()), clock), clock)
    for pause in 0, 0.25, 0.25, 1.75, 0.25:
        clock.advance(pause)
        scheduler.run_due()
    assert times == [0, 0.5, 2.25, 2.5]


def test_stopping_waits_for_a_running_action_and_raises_its_error():
    running = threading.Event()
    release = threading.Event()

    def fail_when_released():
        running.set()
        assert release.wait(60)
        raise TrialError("tc failed")

    scheduler = EventScheduler([ScheduledEvent(0, fail_when_released)], Stopwatch())
    scheduler.start()
    assert running.wait(60)
    scheduler.check()
    threading.Timer(0.05, release.set).start()
    with pytest.raises(TrialError, match="tc failed"):
        scheduler.stop()


def test_stopping_drops_the_events_that_are_not_due():
    first = ScheduledEvent(0.01, lambda: None)
    distant = ScheduledEvent(1e12, pytest.fail)
    scheduler = EventScheduler([first, distant], Stopwatch())
    scheduler.start()
    until(lambda: first.applied_s)
    scheduler.stop()
    assert distant.applied_s is None
