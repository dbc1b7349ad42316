"""The calls into statsmodels, which can run in a second process.

Importing it takes about as long as all the rest of the start-up, and Python imports one module at a time. The
command line therefore forks a helper at once, which does that import on another core. The answers are the same.
"""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO, cast

_helper: tuple[BinaryIO, BinaryIO] | None = None  # its requests and its answers
_lock = threading.Lock()


def least_squares_residuals(response: Any, design: Any) -> Any:
    from statsmodels.regression.linear_model import OLS

    return OLS(response, design, hasconst=True).fit(method="qr").resid


def glm_coefficients(response: Any, design: Any, curvature: float) -> tuple[Any, bool]:
    """Also whether the fit converged. The variance is μ + curvature μ²."""
    import numpy as np
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    family: Any = families.Binomial() if curvature < 0 else families.Poisson()
    if curvature > 0:
        family = families.NegativeBinomial(alpha=curvature)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the caller's checks are stricter than the library's warnings
        fit = GLM(response, design, family, hasconst=True).fit(tol=1e-10, rtol=1e-12, maxiter=60)
    return fit.params, fit.converged


def _serve(requests: BinaryIO, answers: BinaryIO) -> None:
    # statsmodels imports these where it finds them, for frames and formulas that it is never given here.
    sys.modules.update(dict.fromkeys(("polars", "formulaic"), cast(Any, None)))
    import statsmodels.genmod.generalized_linear_model  # noqa: F401

    while True:
        function, arguments = pickle.load(requests)
        try:
            answer = (True, function(*arguments))
        except Exception:  # the caller does it again, and so gets the failure itself
            answer = (False, None)
        pickle.dump(answer, answers)
        answers.flush()


def start_helper() -> None:
    """Only for a process that has no threads yet. The helper ends when its pipe closes."""
    global _helper
    with suppress(OSError, AttributeError):
        (request_in, request_out), (answer_in, answer_out) = os.pipe(), os.pipe()
        if os.fork() == 0:
            try:
                for number in (signal.SIGINT, signal.SIGTERM):
                    signal.signal(number, signal.SIG_DFL)
                for descriptor in (0, 1, 2):  # or a reader of our output would wait for this process too
                    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
                os.close(request_out)
                _serve(os.fdopen(request_in, "rb"), os.fdopen(answer_out, "wb"))
            finally:
                os._exit(0)
        os.close(request_in)
        os.close(answer_out)
        _helper = os.fdopen(request_out, "wb"), os.fdopen(answer_in, "rb")


def call(function: Callable[..., Any], *arguments: object) -> Any:
    """One of this module's functions: in the helper, if there is one and it lives."""
    global _helper
    with _lock:
        try:
            if _helper:
                pickle.dump((function, arguments), _helper[0])
                _helper[0].flush()
                done, answer = pickle.load(_helper[1])
                if done:
                    return answer
        except (OSError, EOFError, pickle.UnpicklingError):
            _helper = None
    return function(*arguments)
