"""Other libraries' detectors, each as a function of a series that returns its change points."""

from collections.abc import Callable, Iterator
from functools import partial

import fastcpd
import numpy as np
import ruptures
from skchange.detectors import FPOP, PELT, SeededBinarySegmentation
from skchange.interval_scorers import ESACScore, GaussianCost, LinearRegressionCost, LinearTrendCost
from skchange.tuning import BlockBootstrapSampler, CalibratedDetectorFWER

from barbs_jax.baselines._shared import long_run_variance

Detector = Callable[[np.ndarray], list[int]]


def with_fastcpd(x: np.ndarray) -> list[int]:
    """Run fastcpd with its defaults, under which it estimates the variance itself."""
    return list(fastcpd.detect_mean(x).cp_set)


def _fastcpd_at_unit_variance(x: np.ndarray) -> list[int]:
    return list(fastcpd.detect_mean(x, variance_estimation=np.eye(1)).cp_set)


def with_skchange(x: np.ndarray) -> list[int]:
    """Run skchange's FPOP with its default penalty, which assumes unit variance."""
    return list(FPOP().fit_predict(x[:, None]))


def with_calibrated(x: np.ndarray) -> list[int]:
    """Run skchange's seeded search with the penalty that a block bootstrap of the series gives for a level of 0.05."""
    sampler, column = BlockBootstrapSampler(), x[:, None]
    detector = CalibratedDetectorFWER(SeededBinarySegmentation(), sampler=sampler, n_simulations=199, random_state=0)
    return list(detector.fit(column).predict(column))


def with_ruptures(x: np.ndarray, penalty: float = 3) -> list[int]:
    """Run ruptures' compiled PELT at unit variance. It has no default penalty, so it gets the strict 3 log n."""
    return ruptures.KernelCPD(kernel="linear").fit(x).predict(pen=penalty * np.log(len(x)))[:-1]


def _scaled(detector: Detector, variance: Callable[[np.ndarray], float]) -> Detector:
    return lambda x: detector(x / np.sqrt(variance(x)))


# The first scale is the usual one, since changes do not affect it. The second allows for dependence, and flatters the
# peers: it is computed as if there were no change, and a real one would inflate it.
_SCALES = {"differences": lambda x: np.mean(np.diff(x) ** 2) / 2, "long-run": lambda x: long_run_variance(x - x.mean())}
_PEERS = {"ruptures": with_ruptures, "skchange": with_skchange, "fastcpd": _fastcpd_at_unit_variance}
SCALED_PEERS = {f"{name}, {scale}": _scaled(peer, _SCALES[scale]) for scale in _SCALES for name, peer in _PEERS.items()}


def _robust_variance(x: np.ndarray) -> float:
    """Return the variance of white noise from the median absolute difference, which changes do not affect."""
    return (np.median(np.abs(np.diff(x))) / 0.6745) ** 2 / 2


# On signals in white noise ruptures gets the usual 2 log n.
ROBUST_PEERS = {
    name: _scaled(peer, _robust_variance)
    for name, peer in (_PEERS | {"ruptures": partial(with_ruptures, penalty=2)}).items()
}


def with_esac(x: np.ndarray) -> list[int]:
    """Run skchange's ESAC on columns that are scaled by their median absolute differences."""
    scaled = x / (np.median(np.abs(np.diff(x, axis=0)), axis=0) / 0.6745 / 2**0.5)
    return list(SeededBinarySegmentation(ESACScore(), max_interval_length=len(x)).fit_predict(scaled))


def with_kernel(x: np.ndarray) -> list[int]:
    """Run ruptures' Gaussian kernel on standardised columns. It has no default penalty, so it gets log n."""
    return ruptures.KernelCPD(kernel="rbf").fit((x - x.mean(0)) / x.std(0)).predict(pen=np.log(len(x)))[:-1]


VARIANCE_PEERS: dict[str, Detector] = {
    "skchange": lambda x: list(PELT(GaussianCost()).fit_predict(x.reshape(len(x), -1))),
    "fastcpd": lambda x: list(fastcpd.detect_variance(x.reshape(len(x), -1)).cp_set),
}


def with_lines(x: np.ndarray, regressors: np.ndarray | None = None) -> list[int]:
    """Run skchange's PELT for a trend or a regression, with the noise scaled by its median absolute difference."""
    if regressors is None:
        return list(PELT(LinearTrendCost()).fit_predict((x / np.sqrt(_robust_variance(np.diff(x)) / 3))[:, None]))
    terms = np.column_stack([np.ones(len(x)), regressors])
    scale = np.sqrt(_robust_variance(x - terms @ np.linalg.lstsq(terms, x)[0]))
    return list(PELT(LinearRegressionCost(response_col=0)).fit_predict(np.column_stack([x / scale, terms])))


LINE_PEERS = {"skchange": with_lines}


def with_fastcpd_glm(y: np.ndarray, regressors: np.ndarray, family: str) -> list[int]:
    """Return the changes of fastcpd's exact search of a Poisson or a logistic regression."""
    table = np.column_stack([y, np.ones(len(y)), regressors])
    return list(getattr(fastcpd, f"detect_{family}")(table, vanilla_percentage=1, trim=0.05).cp_set)


def with_focus(history: np.ndarray, values: np.ndarray) -> Iterator[float]:
    """Yield the statistic of FOCuS after each value. It first sees the history, which also standardises the values."""
    from changepoint_online import Focus, Gaussian

    detector, (centre, scale) = Focus(Gaussian()), (history.mean(), history.std(ddof=1)) if len(history) else (0, 1)
    for value in ((history - centre) / scale).tolist():
        detector.update(value)
    for value in ((values - centre) / scale).tolist():
        detector.update(value)
        yield detector.statistic()
