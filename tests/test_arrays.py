import numpy as np

from alphaloc.arrays import stacked


def test_a_large_stack_reuses_memory_only_when_no_view_of_the_last_is_left():
    ones, twos = (np.full((2**10, 2**11), value, np.uint64) for value in (1, 2))
    view = stacked([ones, twos])[1023:1025].view(np.int64)[:, 0]
    second = stacked([twos, ones])
    assert view.tolist() == [1, 2] and np.array_equal(second, np.vstack([twos, ones]))
    address = second.ctypes.data
    del second
    assert stacked([ones, ones]).ctypes.data == address
    assert np.array_equal(stacked([ones, twos, ones]), np.vstack([ones, twos, ones]))
