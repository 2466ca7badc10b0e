import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from scaleda.common.trace import Trace


@given(st.integers(1, 3000))
def test_a_trace_is_bounded_evenly_spaced_and_up_to_date(count):
    trace = Trace()
    for step in range(count):
        trace.add(step, -step)
    assert min(count, 128) <= len(trace.values) <= 256 and len(set(np.diff(trace.evaluations[:-1]))) <= 1
    assert (trace.evaluations[0], trace.values[-1]) == (0, 1 - count)
