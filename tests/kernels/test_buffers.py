from scaleda.kernels import buffers


def test_a_block_is_used_again_only_when_no_view_of_it_is_left():
    shape = (5000, 1000)
    row = buffers.empty(shape)[0]
    address = row.ctypes.data
    other = buffers.empty(shape)
    assert other.ctypes.data != address
    del row
    assert address in {array.ctypes.data for array in [buffers.empty(shape) for _ in range(4)]}
