"""Rényi entropy, correlation and quadratic mutual information of windows (Suterio 2018)."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.kernels.jit import kernel, subroutine, summing_kernel

# The paper gives neither. An order near 1 weighs the baseline and the QRS much as Shannon's does.
RENYI_ORDER = 0.99
NEIGHBOURS = 3
ENTROPY_FLOOR = math.log(1e-6)  # nats: a uniform spread of 1 nV, for samples in mV

_SMALLEST_SPAN = math.exp(ENTROPY_FLOOR)
# As a fraction of the window's range: closer than this is rounding, not signal.
_SMALLEST_DISTANCE = 1e-8
# As a fraction of the mean: a smaller standard deviation is the rounding error of a constant.
_SMALLEST_SPREAD = 1e-12

# The Parzen density is sampled once a bandwidth. Binning with a quadratic B-spline has already
# added a variance of 1/4, so the Gaussian that follows supplies the other 3/4.
_RADIUS = 3
_GAUSSIAN = np.exp(-(np.arange(-_RADIUS, _RADIUS + 1) ** 2) / (2 * 0.75)).astype(np.float32)
_MARGIN = _RADIUS + 1  # grid points around the data: the Gaussian's reach and the spline's
# The np.uint64 indices below spare Numba its test for negative ones, which prevents SIMD.


class _Amplitudes(NamedTuple):
    """How a window's samples are spread."""

    span: float  # from the lowest to the highest
    has_ties: bool


class _SplineWeights(NamedTuple):
    """How a sample is divided among three successive grid points."""

    first_point: int
    first: float
    second: float
    third: float


@kernel
def _span_and_ties(ordered: Floats | Singles) -> _Amplitudes:
    ties = 0
    following = ordered[1:]
    for i in range(len(following)):
        ties += following[i] == ordered[i]
    return _Amplitudes(np.float64(ordered[-1]) - np.float64(ordered[0]), ties > 0)


@kernel
def _dithered(ordered: Floats | Singles, dither: Floats) -> Floats:
    """Spread the samples over their quantisation step, which is the smallest gap among them."""
    step = np.inf
    out = np.empty(len(ordered))
    for i in range(1, len(ordered)):
        gap = np.float64(ordered[i]) - ordered[i - 1]
        step = gap if 0 < gap < step else step
    for i in range(len(ordered)):
        out[i] = ordered[i] + step * dither[i]
    return out


@summing_kernel
def _nearest_neighbour_entropy(
    ordered: Floats, span: float, order: float, neighbours: int
) -> float:
    count = len(ordered)
    scale = 1 / span
    distances = np.ones(count, np.float32)  # to each sample's k-th neighbour, over the span
    # A sample and its k nearest are k + 1 in a row: take the best of the rows that hold it.
    first, last = ordered[: count - neighbours], ordered[neighbours:]
    for place in range(neighbours + 1):
        own, best = ordered[place:], distances[place:]
        for i in range(len(first)):
            reach = max(own[i] - first[i], last[i] - own[i]) * scale
            best[i] = min(best[i], np.float32(max(reach, _SMALLEST_DISTANCE)))
    total = 0.0
    for i in range(count):
        total += np.exp(np.float32(1 - order) * np.log(distances[i]))
    correction = math.lgamma(neighbours) - math.lgamma(neighbours + 1 - order)
    entropy = (math.log(total / count) + correction) / (1 - order)
    return max(entropy + math.log(2 * (count - 1) * span), ENTROPY_FLOOR)


@lru_cache(maxsize=8)
def _dither(count: int) -> Floats:
    # NumPy promises that RandomState's stream never changes; trained models depend on this one.
    return np.random.RandomState(0).uniform(-0.5, 0.5, count)


def renyi_entropy(
    window: Floats | Singles, order: float = RENYI_ORDER, neighbours: int = NEIGHBOURS
) -> float:
    """Estimate the Rényi entropy of a window's amplitudes.

    This is the k-nearest-neighbour estimator of Leonenko, Pronzato and Savani.

    Departures: ties would give distances of zero, so a window with ties is spread over its
    quantisation step by a fixed dither. The result is never under ENTROPY_FLOOR, which is what a
    constant window gets.

    Args:
        window: The samples of one lead.
        order: Rényi's alpha. The entropy nears Shannon's as it nears 1.
        neighbours: The estimator's k.

    Returns:
        The entropy in nats, or NaN if a sample is not finite. A gain g adds ln |g| to it.

    Raises:
        ValueError: The estimator is not defined for this order and number of neighbours.

    Example:
        >>> noise = np.random.default_rng(0).normal(size=1024)
        >>> round(renyi_entropy(2 * noise) - renyi_entropy(noise), 3)  # ln 2
        0.693
    """
    count = len(window)
    if not 0 < neighbours < count or not 0 < order < neighbours + 1 or order == 1:
        raise ValueError("need 0 < neighbours < samples, 0 < order < neighbours + 1, order != 1")
    ordered = window.copy()
    ordered.sort()  # NumPy's sort uses SIMD, and Numba's does not
    span, tied = _span_and_ties(ordered)
    if not math.isfinite(span):
        return math.nan
    if span < _SMALLEST_SPAN:
        return ENTROPY_FLOOR
    ordered = _dithered(ordered, _dither(count)) if tied else ordered.astype(np.float64)
    if tied:
        ordered.sort()
    return _nearest_neighbour_entropy(ordered, span, order, neighbours)


@summing_kernel
def _standardise(rows: Floats, out: Floats) -> None:
    count = rows.shape[1]
    for row in range(len(rows)):
        source, target = rows[row], out[row]
        total = squares = 0.0
        for i in range(count):
            total += source[i]
        mean = total / count
        for i in range(count):
            target[i] = source[i] - mean
            squares += target[i] * target[i]
        spread = math.sqrt(squares / count)
        scale = 0.0 if spread <= _SMALLEST_SPREAD * abs(mean) else 1 / spread
        for i in range(count):
            target[i] *= scale


def _standard_scores(window: Floats | Singles, others: Floats | Singles) -> Floats:
    """The window in row 0 and the others below it, as z-scores; a constant row is all zeros."""
    rows = np.vstack((window, others), dtype=np.float64)
    scores = np.empty(rows.shape)
    _standardise(np.ascontiguousarray(rows), scores)
    return scores


def correlations(window: Floats | Singles, others: Floats | Singles) -> Floats:
    """Compute Pearson's r between a window and each of several others.

    Departure: where either is constant, and r is undefined, it is 0.

    Args:
        window: Samples of shape (n,).
        others: Samples of shape (m, n).

    Returns:
        The m correlations.
    """
    scores = _standard_scores(window, others)
    result: Floats = np.vecdot(scores[1:], scores[0]) / len(window)
    return result


def parzen_bandwidth(count: int) -> float:
    """Scott's rule in two dimensions, in standard deviations."""
    return float(count ** (-1 / 6))


@subroutine
def _spline_weights(place: float) -> _SplineWeights:
    nearest = int(place + 0.5)
    offset = place - nearest
    return _SplineWeights(
        nearest - 1, 0.5 * (0.5 - offset) ** 2, 0.75 - offset**2, 0.5 * (0.5 + offset) ** 2
    )


@kernel
def _bin(x: Floats, y: Floats, width: int, grid: Singles) -> None:
    """Add each point (x, y) to the nine cells around it, in a flattened grid."""
    for i in range(len(x)):
        row, above, level, below = _spline_weights(x[i])
        column, left, middle, right = _spline_weights(y[i])
        cell = row * width + column
        for weight in (above, level, below):
            grid[np.uint64(cell)] += np.float32(weight * left)
            grid[np.uint64(cell + 1)] += np.float32(weight * middle)
            grid[np.uint64(cell + 2)] += np.float32(weight * right)
            cell += width


@kernel
def _blur(source: Singles, stride: int, target: Singles) -> None:
    """Smooth a flattened grid along one axis, but for its ends. The margin keeps rows apart."""
    for i in range(len(source) - 2 * _RADIUS * stride):
        total = np.float32(0)
        for tap in range(2 * _RADIUS + 1):
            total += _GAUSSIAN[tap] * source[np.uint64(i + tap * stride)]
        target[np.uint64(i + _RADIUS * stride)] = total


@summing_kernel
def _divergence_from_marginals(joint: Singles, of_y: Floats) -> float:
    """The Cauchy-Schwarz divergence of a grid from its marginals' product; `of_y` is scratch."""
    height, width = joint.shape
    of_y[:] = 0
    for row in range(height):
        for column in range(width):
            of_y[column] += joint[row, column]
    joint_norm = x_norm = y_norm = cross = 0.0
    for row in range(height):
        of_x = along = 0.0
        for column in range(width):
            density = np.float64(joint[row, column])
            of_x += density
            along += density * of_y[column]
            joint_norm += density * density
        x_norm += of_x * of_x
        cross += of_x * along
    for column in range(width):
        y_norm += of_y[column] * of_y[column]
    return max(math.log(joint_norm * x_norm * y_norm / (cross * cross)), 0.0)


def mutual_informations(window: Floats | Singles, others: Floats | Singles) -> Floats:
    """Compute the Cauchy-Schwarz quadratic mutual information of a window with several others.

    Departures: the paper gives no kernel width. Each signal is standardised and the Gaussian
    kernel follows Scott's rule, so gain and polarity do not matter. The density is binned, which
    costs n and not n squared; the tests hold it to the exact sum.

    Args:
        window: Samples of shape (n,).
        others: Samples of shape (m, n).

    Returns:
        The m values: 0 for independent or constant signals, and NaN where a sample is not finite.
    """
    places = _standard_scores(window, others)
    places *= 1 / parzen_bandwidth(len(window))
    places -= places.min(axis=1, keepdims=True) - _MARGIN
    extents = places.max(axis=1).tolist()
    result = np.full(len(places) - 1, np.nan)
    for row in range(1, len(places)):
        if not math.isfinite(extents[0] + extents[row]):
            continue
        height, width = (int(extents[axis] + 0.5) + _MARGIN + 1 for axis in (0, row))
        # Spare rows above and below let the blur down the columns reach the margin's edge.
        grid, spare = np.zeros((2, (height + 2 * _RADIUS) * width), np.float32)
        inner = grid[_RADIUS * width : -_RADIUS * width]
        _bin(places[0], places[row], width, inner)
        _blur(grid, 1, spare)
        _blur(spare, width, grid)
        result[row - 1] = _divergence_from_marginals(inner.reshape(height, width), np.empty(width))
    return result
