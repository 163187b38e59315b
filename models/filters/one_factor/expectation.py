"""The likelihood's slope by Fisher's identity: it is that of the joint log-density's mean, given all the data.

A backward pass over the grid finds the few moments that the mean needs. Any parameters nearby then cost a twentieth of
a pass.
"""

import math
from typing import NamedTuple

import numpy as np

from ...affine.transition import Transition, calm_step, jump_density, jump_kernel, log_calm_return
from ...core.jit import inline, kernel
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI, exp, log
from ...pricing.panel import OptionTerm, evaluate
from ..result import History, total
from .forward import Windows, first_masses, new_sources
from .grid import QUICK, passes, with_blur
from .nodes import Nodes, Sources, least_sd, padded, place_bands, place_jumps, stored_kernel, usable, weigh_sources

# Rows of the moments. Each branch has its mass, then that times the mean move of V and its mean square. SIZE is the
# mass times the variance jump's mean in its own sds, then that times the move.
DATE, NODE, VARIANCE, EXCESS, LEAST_SD, CALM, JUMP, SIZE, _ROWS = 0, 1, 2, 3, 4, 5, 8, 11, 13
_NEGLIGIBLE = 1e-8  # of a date's mass
_RESOLUTION = QUICK._replace(spacing=1.5)  # the nodes stay put as the noise changes, so the rule's error has a slope


class Expectation(NamedTuple):
    nodes: Nodes
    top: float
    moments: Array  # (row, every node of every date that has mass), the last date first
    dates: int


def expect(law: Transition, history: History, options: OptionTerm) -> Expectation | None:
    """None if no path explains the data."""
    found = next(passes(law, history, options, _RESOLUTION, keep_trace=True))
    if total(found.table) == -np.inf:
        return None
    moments = _backward(found.law, found.nodes, history.excess, found.depths, found.trace)
    return Expectation(found.nodes, found.top, np.ascontiguousarray(moments.T), len(found.depths))


def expected_steps(expectation: Expectation, law: Transition) -> Array:
    """By date, the mean log-density of its return and variance, up to a constant."""
    nodes, top, moments, dates = expectation
    return _expected_steps(with_blur(law, top), nodes, moments, dates)


def expected_quotes(expectation: Expectation, options: OptionTerm) -> Array:
    return _expected_quotes(options, expectation.moments, expectation.dates)


@kernel
def _backward(law: Transition, nodes: Nodes, excess: Array, depths: Array, trace: Windows) -> Array:
    """A node's `value` is its smoothed over its predicted mass, times its quadrature weight."""
    size, days = len(nodes.variance), len(excess)
    moments, sums, value = np.empty((len(trace.predicted), _ROWS)), np.zeros((size, _ROWS)), np.zeros(size)
    sources, ahead, used = new_sources(size), slice(0, 0), 0
    for date in range(days, -1, -1):
        rows = slice(trace.starts[date], trace.starts[date + 1])
        window = slice(trace.low[date], trace.low[date] + rows.stop - rows.start)
        log_filtered, predicted = trace.log_filtered[rows], trace.predicted[rows]
        for i in range(window.start, window.stop):
            sums[i, CALM], sums[i, JUMP] = 0.0 if date < days else exp(log_filtered[i - window.start]), 0.0
        if date < days:
            weigh_sources(law, nodes, log_filtered, window, excess[date], sources)
            place_bands(nodes, window, depths[date], 1.0, ahead, sources)
            _sum_calm(nodes, window, sources, value, sums)
            if law.intensity > 0:
                place_jumps(law, nodes, window, excess[date], depths[date], 1.0, ahead, sources)
                _sum_jumps(nodes, window, sources, value, sums)
        mass, low, high = 0.0, window.stop, window.start
        for i in range(window.start, window.stop):
            mass += sums[i, CALM] + sums[i, JUMP]
        for j in range(ahead.start, ahead.stop):
            value[j] = 0.0
        for i in range(window.start, min(window.stop, usable(nodes))):
            share = (sums[i, CALM] + sums[i, JUMP]) / mass
            if share > _NEGLIGIBLE:
                value[i], low, high = share * nodes.width[i] / predicted[i - window.start], min(low, i), i + 1
                kept, used = moments[used], used + 1
                kept[DATE], kept[NODE], kept[VARIANCE] = date, i, nodes.variance[i]
                kept[EXCESS], kept[LEAST_SD] = excess[min(date, days - 1)], least_sd(nodes, sources.mean[i])
                for row in range(CALM, _ROWS):
                    kept[row] = sums[i, row] / mass if sums[i, CALM if row < JUMP else JUMP] > 0 else 0.0
        ahead = slice(low, high)
    return moments[:used]


@inline
def _sum_calm(nodes: Nodes, window: slice, sources: Sources, value: Array, sums: Array) -> None:
    for i in range(window.start, window.stop):
        if sources.first[i] < sources.last[i]:
            band = padded(sources.first[i], sources.last[i])
            variance, worth, start = nodes.variance[band], value[band], nodes.variance[i]
            mean, inverse_sd, height = sources.mean[i], 1 / sources.sd[i], sources.calm[i] - LOG_SQRT_2PI
            mass = first = second = 0.0
            for j in range(len(variance)):
                weight = exp(height - 0.5 * ((variance[j] - mean) * inverse_sd) ** 2) * inverse_sd * worth[j]
                move = variance[j] - start
                mass, first, second = mass + weight, first + weight * move, second + weight * move * move
            sums[i, CALM], sums[i, CALM + 1], sums[i, CALM + 2] = mass, first, second


@inline
def _sum_jumps(nodes: Nodes, window: slice, sources: Sources, value: Array, sums: Array) -> None:
    for i in range(window.start, window.stop):
        if sources.first[i] < sources.last[i]:
            band, jump = padded(sources.first[i], sources.last[i]), stored_kernel(sources, i)
            variance, worth, start = nodes.variance[band], value[band], nodes.variance[i]
            log_mass = sources.calm[i] - sources.log_return[i]
            mass = first = second = sizes = crossed = 0.0
            for j in range(len(variance)):
                exponent, factor = jump_density(jump, variance[j])
                weight, move = exp(log_mass + exponent) * factor * worth[j], variance[j] - start
                sized = weight * _mean_size(jump.onset + jump.rise * (variance[j] - jump.mean), factor)
                mass, first, second = mass + weight, first + weight * move, second + weight * move * move
                sizes, crossed = sizes + sized, crossed + sized * move
            sums[i, JUMP], sums[i, JUMP + 1], sums[i, JUMP + 2] = mass, first, second
            sums[i, SIZE], sums[i, SIZE + 1] = sizes, crossed


@inline
def _mean_size(slope: float, factor: float) -> float:
    """Under the half-Gaussian whose integral has that `factor`. Far below zero the exact form cancels."""
    inverse = -1 / min(slope, -1.0)
    exact = slope + exp(-0.5 * max(slope, 0.0) ** 2) / factor
    return exact if slope > -30 else inverse * (1 - inverse**2 * (2 - 10 * inverse**2))


@kernel
def _expected_steps(law: Transition, nodes: Nodes, moments: Array, dates: int) -> Array:
    terms, each, first = np.zeros(dates + 1), np.empty(moments.shape[1]), np.zeros(len(nodes.variance))
    variance, excess = moments[VARIANCE], moments[EXCESS]
    for i in range(len(each)):
        step = calm_step(law, variance[i], excess[i])
        noise = max(step.variance, moments[LEAST_SD, i] ** 2)
        each[i] = moments[CALM, i] * (log_calm_return(law, variance[i], excess[i]) - 0.5 * log(noise))
        each[i] -= 0.5 * _squares(moments, CALM, i, step.mean - variance[i]) / noise
    for i in range(len(each) if law.intensity > 0 else 0):
        jump = jump_kernel(law, variance[i], excess[i])
        move = jump.mean - variance[i]
        each[i] += moments[JUMP, i] * jump.log_scale - jump.curvature * _squares(moments, JUMP, i, move)
        each[i] += moments[SIZE, i] * (jump.onset - jump.rise * move) + jump.rise * moments[SIZE + 1, i]
    terms[0] = first_masses(law, nodes, first)
    for i in range(len(each)):
        terms[int(moments[DATE, i]) + 1] += each[i]
        if moments[DATE, i] == 0:
            terms[0] += (moments[CALM, i] + moments[JUMP, i]) * math.log(first[int(moments[NODE, i])])
    return terms[:dates]  # the last date takes no step


@inline
def _squares(moments: Array, branch: int, at: int, centre: float) -> float:
    """The branch's mass times the mean square of its move from `centre`."""
    return moments[branch + 2, at] - centre * (2 * moments[branch + 1, at] - centre * moments[branch, at])


@kernel
def _expected_quotes(options: OptionTerm, moments: Array, dates: int) -> Array:
    terms = np.zeros(dates)
    for i in range(moments.shape[1]):
        date = int(moments[DATE, i])
        if options.quoted[date]:
            density = evaluate(options, options.coefficients[date], math.sqrt(moments[VARIANCE, i]))
            terms[date] += (moments[CALM, i] + moments[JUMP, i]) * density
    return terms
