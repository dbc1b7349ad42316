import numpy as np
import pytest
from scipy import stats

from alphaloc.numeric.log_tails import log_score_tail


@pytest.mark.parametrize("n", [20, 103, 427, 50_000])
def test_a_scores_tail_is_students(rng, n):
    z = np.r_[0, 1e-4, 6 - 1e-9, 6, rng.uniform(-9, 9, 5000)]
    z = z[z * z < 0.9 * n]
    t = z * np.sqrt((n - 3) / (n - z * z))
    expected = np.log(2) + stats.t.logsf(np.abs(t), n - 3)
    np.testing.assert_allclose(log_score_tail(z, n, n - 2), expected, rtol=2e-9, atol=1e-14)
