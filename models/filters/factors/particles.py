"""The auxiliary particle filter of Bardgett, Gourier and Leippold (B.3), for any affine model.

A day has four steps: first-stage weights for each particle and branch; resampling, which also picks the jumps; a normal
proposal for the next state; and second-stage weights. The guide shapes the first three, and the last undoes it exactly.
Arrays hold a particle a column, and every inner loop runs along a row, so that it uses vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...affine import Coefficients
from ...compiled import allocating, inline, kernel
from ...market import DT, Array
from ...vector_math import cos_sin, exp, largest, log, uniform
from .algebra import add_multiple, copy, dot, fill, multiply
from .branches import Pull, exponential_jump, given_return, kind_of, log_pull, normal_jump, over_sizes, pulled
from .guide import Guide, OptionTerm
from .jumpers import draw_jump
from .observations import Observations

# The rows of a date's record, before those of the factors.
WEIGHT, PARENT, JUMP, RETURN_JUMP, VARIANCE_JUMP, FACTORS = range(6)
_LEAST_VARIANCE = 1e-12


class Filtered(NamedTuple):
    increments: Array
    ess: Array
    means: Array  # (date, the jump's probability then the factors); empty unless reported
    history: NDArray[np.float32]  # (date, row, particle); empty unless recorded


class _Parents(NamedTuple):
    """What a particle's move depends on: views of the rows of `table`, which resampling copies whole."""

    table: Array
    positive: Array  # (factor): the state, with negative values taken as zero
    drifted: Array  # (factor): the state plus its drift
    variance: Array  # of the return's diffusive part
    surprise: Array  # the return less its drift
    look_ahead: Array  # the guide's log weight at `drifted`
    forces: Array  # (e, then s of each kind of jump): the guide's slope there
    realized_error: Array


@kernel
def particle_filter(
    law: Coefficients,
    seen: Observations,
    options: OptionTerm,
    guide: Guide,
    states: Array,
    log_weights: Array,
    seed: int,
    detail: int,
) -> Filtered:
    """From weighted draws of the first date's `states`. A `detail` of 1 adds the means, and 2 every particle too."""
    (n, size), dates, branches = states.shape, len(seen.excess), len(law.mean) + 1
    history = np.zeros((dates if detail > 1 else 0, FACTORS + n, size), dtype=np.float32)
    result = Filtered(np.zeros(dates), np.zeros(dates), np.zeros((dates if detail else 0, n + 1)), history)
    old, new = _new_parents(n, branches, size), _new_parents(n, branches, size)
    stage, moves, record = np.zeros((branches, size)), np.zeros((branches, n)), np.zeros((FACTORS, size))
    chosen, ends = np.zeros(size + 1, dtype=np.int32), np.zeros(branches + 1, dtype=np.int64)
    curvature, work = np.zeros((branches, branches)), np.zeros((n * n + 3 * n + len(options.terms.parent) + 4, size))
    copy(moves[1:], law.moves)
    for date in range(dates):
        increment, counter = seen.constants[date], date * (n + 2) * size
        if date:
            copy(moves[0], guide.leverage[date])
            _prepare(law, seen.excess[date], guide, date, moves, states, old, curvature, work)
            _first_stage(law, old, curvature, log_weights, stage, work[0])
            increment += _resample(stage, uniform(seed, counter), chosen, ends, work[0])
            for row in range(len(old.table)):
                source, target = old.table[row], new.table[row]
                for i in range(size):
                    target[i] = source[np.uint32(chosen[i])]
            _jump(law, new, curvature, ends, log_weights, record, ~seed, date * size, work[0])
            _propagate(law, guide, date, new, states, log_weights, seed, counter + 1, work)
        _measure(law, seen, options, date, states, new.realized_error, old, log_weights, work)
        top, weights, total, squares = largest(log_weights), record[WEIGHT], 0.0, 0.0
        for i in range(size):
            weights[i] = exp(log_weights[i] - top)
            total, squares = total + weights[i], squares + weights[i] ** 2
        increment += top + math.log(total / size)
        if not math.isfinite(increment):
            fill(result.increments[date:], np.nan)
            result.increments[date] = -np.inf
            break
        result.increments[date], result.ess[date] = increment, total * total / squares
        for i in range(size):
            log_weights[i] -= top + math.log(total)
        if detail:
            _report(result, date, record, chosen, old.positive, total)
    return result


@allocating
def _new_parents(n: int, branches: int, size: int) -> _Parents:
    table = np.zeros((2 * n + 4 + branches, size))
    rest = table[2 * n :]
    return _Parents(table, table[:n], table[n : 2 * n], rest[0], rest[1], rest[2], rest[4:], rest[3])


@inline
def _fill_affine(target: Array, number: float, loadings: Array, states: Array) -> None:
    """`number * loadings @ (1, state)` for each particle."""
    fill(target, number * loadings[0])
    for factor in range(len(states)):
        add_multiple(target, number * loadings[factor + 1], states[factor])


@inline
def _add_product(target: Array, number: float, first: Array, second: Array) -> None:
    for i in range(len(target)):
        target[i] += number * first[i] * second[i]


@inline
def _prepare(
    law: Coefficients,
    excess: float,
    guide: Guide,
    date: int,
    moves: Array,
    states: Array,
    old: _Parents,
    curvature: Array,
    work: Array,
) -> None:
    """Fill in the parents, and the guide's `curvature` along the directions in `moves`."""
    information, linear, slope = guide.blurred_information[date], guide.blurred_linear[date], work[0]
    _fill_affine(old.surprise, -DT, law.return_drift, old.positive)
    for i in range(len(slope)):
        old.surprise[i] += excess
    for factor in range(len(states)):
        _fill_affine(old.drifted[factor], DT, law.drift[factor], old.positive)
        add_multiple(old.drifted[factor], 1.0, states[factor])
    fill(old.look_ahead, 0.0)
    fill(old.forces, 0.0)
    fill(curvature, 0.0)
    for factor in range(len(states)):
        fill(slope, linear[factor])
        for other in range(len(states)):
            add_multiple(slope, -information[factor, other], old.drifted[other])
        for i in range(len(slope)):
            old.look_ahead[i] += old.drifted[factor, i] * (linear[factor] + slope[i]) / 2
        for row in range(len(moves)):
            add_multiple(old.forces[row], moves[row, factor], slope)
            for column in range(len(moves)):
                curvature[row, column] += moves[row, factor] * dot(information[factor], moves[column])


@inline
def _pull(parents: _Parents, curvature: Array, branch: int, i: int) -> Pull:
    jumps = 1.0 if branch else 0.0
    on_s, es, ss = parents.forces[branch, i], curvature[0, branch], curvature[branch, branch]
    return Pull(parents.forces[0, i], jumps * on_s, curvature[0, 0], jumps * es, jumps * ss)


@inline
def _first_stage(
    law: Coefficients, old: _Parents, curvature: Array, log_weights: Array, stage: Array, total: Array
) -> None:
    """The log weight of each branch of each particle."""
    fill(total, 0.0)
    for branch in range(1, len(stage)):
        _fill_affine(stage[branch], DT, law.intensity[branch - 1], old.positive)
        add_multiple(total, 1.0, stage[branch])
    for i in range(len(total)):
        stage[0, i] = 1 - total[i]
    for branch in range(len(stage)):
        kind, row = kind_of(law, branch), stage[branch]
        for i in range(len(row)):
            row[i] = log(row[i] / max(total[i], 1.0)) + log_weights[i] + old.look_ahead[i]
        # The usual cases have loops of their own, free of branches, which would stop them from vectorising.
        if kind.tail != 0 and not kind.fixed and not math.isnan(old.surprise[0]):
            for i in range(len(row)):
                shape = exponential_jump(kind, old.surprise[i] - kind.mean, old.variance[i])
                row[i] += over_sizes(pulled(shape, _pull(old, curvature, branch, i)), False)[0]
        elif branch == 0 and not math.isnan(old.surprise[0]):
            for i in range(len(row)):
                level = normal_jump(kind, old.surprise[i], old.variance[i]).level
                row[i] += level + log_pull(_pull(old, curvature, 0, i), old.surprise[i], 0.0, True)
        else:
            for i in range(len(row)):
                shape = given_return(kind, old.surprise[i], old.variance[i])
                row[i] += over_sizes(pulled(shape, _pull(old, curvature, branch, i)), kind.fixed)[0]


@inline
def _resample(stage: Array, shift: float, chosen: NDArray[np.int32], ends: NDArray[np.int64], firsts: Array) -> float:
    """Systematic resampling, branch after branch; branch b gets the children from `ends[b]` to `ends[b + 1]`."""
    (branches, size), weights = stage.shape, stage.reshape(stage.size)
    for i in range(len(weights)):
        weights[i] = weights[i] if weights[i] < np.inf else -np.inf
    top, total = largest(weights), 0.0
    for i in range(len(weights)):
        weights[i] = exp(weights[i] - top)
        total += weights[i]
    if not total > 0:
        return -np.inf
    reached, scale, done = 1 - shift, size / total, 0
    fill(chosen, 0)
    for branch in range(branches):
        for parent in range(size):
            chosen[np.uint32(done)] = parent  # a childless particle is overwritten by the next
            reached += stage[branch, parent] * scale
            done = min(int(reached), size)
        ends[branch + 1] = done if branch < branches - 1 else size
        latest = 0
        for child in range(ends[branch], ends[branch + 1]):
            latest = max(latest, chosen[child])
            chosen[child] = latest
    return top + math.log(total)


@inline
def _jump(
    law: Coefficients,
    new: _Parents,
    curvature: Array,
    ends: NDArray[np.int64],
    log_weights: Array,
    record: Array,
    seed: int,
    counter: int,
    e: Array,
) -> None:
    """Draw the jumps and add them to `drifted`. `surprise` becomes the return's diffusive part."""
    fill(record[JUMP:], 0.0)
    for i in range(len(e)):
        log_weights[i] = -new.look_ahead[i] - log_pull(_pull(new, curvature, 0, i), new.surprise[i], 0.0, True)
    for branch in range(0 if math.isnan(new.surprise[0]) else 1, len(curvature)):
        kind = kind_of(law, branch)
        for i in range(ends[branch], ends[branch + 1]):
            surprise, pull = new.surprise[i], _pull(new, curvature, branch, i)
            new.surprise[i], size, weight = draw_jump(kind, surprise, new.variance[i], pull, seed, counter + i)
            log_weights[i] = weight - new.look_ahead[i]
            if branch:
                for factor in range(len(new.drifted)):
                    new.drifted[factor, i] += size * law.moves[branch - 1, factor]
                expected = kind.mean + kind.tail + kind.slope * size
                record[RETURN_JUMP, i] = expected if math.isnan(surprise) else surprise - new.surprise[i]
                record[JUMP, i], record[VARIANCE_JUMP, i] = 1.0, size * dot(law.moves[branch - 1], law.variance[1:])


@inline
def _propagate(
    law: Coefficients,
    guide: Guide,
    date: int,
    new: _Parents,
    states: Array,
    log_weights: Array,
    seed: int,
    counter: int,
    work: Array,
) -> None:
    """Draw the factors' shocks from their law given the return, times the guide.

    In units of their `sds`, that law has the precision `I + tilt tilt'`. Each particle has its own Cholesky factor.
    """
    n, size = states.shape
    information, linear = guide.information[date], guide.linear[date]
    sds, tilt, shocks, root = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n : 3 * n + n * n]
    own, determinant, along = work[-1], work[-2], work[-3]
    fill(own, 1.0)
    for factor in range(n):
        volatility, covariance = law.volatility[factor], law.covariance[factor]
        correlation = covariance / volatility if volatility > 0 else 0.0
        for i in range(size):
            exposure, scale = math.sqrt(new.positive[factor, i] * DT), 1 / math.sqrt(new.variance[i])
            sds[factor, i], tilt[factor, i] = volatility * exposure, correlation * exposure * scale
        _add_product(own, -1.0, tilt[factor], tilt[factor])
        for i in range(size):
            new.drifted[factor, i] += covariance * DT * new.positive[factor, i] * new.surprise[i] / new.variance[i]
    for i in range(size):
        own[i] = determinant[i] = 1 / max(own[i], 1e-9)
    for row in range(n):
        shock = shocks[row]
        fill(shock, linear[row])
        for column in range(n):
            add_multiple(shock, -information[row, column], new.drifted[column])
        for i in range(size):
            shock[i] *= sds[row, i]
        for column in range(row + 1):
            entry, unit, weight = root[row * n + column], 1.0 * (row == column), information[row, column]
            for i in range(size):
                entry[i] = unit + own[i] * tilt[row, i] * tilt[column, i] + weight * sds[row, i] * sds[column, i]
            for k in range(column):
                _add_product(entry, -1.0, root[row * n + k], root[column * n + k])
            if column < row:
                pivot = root[column * n + column]
                for i in range(size):
                    entry[i] *= pivot[i]
                _add_product(shock, -1.0, entry, shocks[column])
            else:
                for i in range(size):
                    entry[i] = 1 / math.sqrt(entry[i])  # the diagonal is kept inverted
                    shock[i] *= entry[i]
                    determinant[i] *= entry[i] * entry[i]
    fill(along, 0.0)
    for row in range(n - 1, -1, -1):
        shock, normal, pivot = shocks[row], states[row], root[row * n + row]
        _fill_normals(normal, seed, counter + row * (size + 1))
        _add_product(log_weights, 0.5, normal, normal)
        for later in range(row + 1, n):
            _add_product(shock, -1.0, root[later * n + row], shocks[later])
        for i in range(size):
            shock[i] = (shock[i] + normal[i]) * pivot[i]
        _add_product(log_weights, -0.5, shock, shock)
        _add_product(along, 1.0, tilt[row], shock)
        for i in range(size):
            normal[i] = new.drifted[row, i] + sds[row, i] * shock[i]
    for i in range(size):
        log_weights[i] += (log(determinant[i]) - own[i] * along[i] * along[i]) / 2


@inline
def _fill_normals(normals: Array, seed: int, counter: int) -> None:
    """In opposite pairs: neighbours descend from the same or similar parents, so much of their noise cancels."""
    pairs = len(normals) // 4
    for i in range(pairs):
        radius = math.sqrt(-2 * log(uniform(seed, counter + 2 * i)))
        cos, sin = cos_sin(2 * math.pi * uniform(seed, counter + 2 * i + 1))
        normals[4 * i], normals[4 * i + 1] = radius * cos, -radius * cos
        normals[4 * i + 2], normals[4 * i + 3] = radius * sin, -radius * sin


@inline
def _measure(
    law: Coefficients,
    seen: Observations,
    options: OptionTerm,
    date: int,
    states: Array,
    last_error: Array,
    parents: _Parents,
    log_weights: Array,
    work: Array,
) -> None:
    """Add the log-density of the date's measurements, and begin the next day's `parents`."""
    positive, error = parents.positive, work[-1]
    for factor in range(len(states)):
        for i in range(len(error)):
            positive[factor, i] = max(states[factor, i], 0.0)
    if not math.isnan(seen.squared_vix[date]):
        _fill_affine(error, 1.0, seen.vix_loadings, positive)
        for i in range(len(error)):
            log_weights[i] -= seen.vix_precision * (error[i] - seen.squared_vix[date]) ** 2 / 2
    if not math.isnan(seen.log_realized[date]):
        _fill_affine(error, 1.0, seen.realized_loadings, positive)
        level, persistence, precision = seen.log_realized[date], seen.persistence[date], seen.realized_precision[date]
        for i in range(len(error)):
            parents.realized_error[i] = level - log(max(error[i], _LEAST_VARIANCE))
            log_weights[i] -= precision * (parents.realized_error[i] - persistence * last_error[i]) ** 2 / 2
    if options.row[date] >= 0:
        _add_options(options, date, positive, log_weights, work)
    _fill_affine(parents.variance, DT, law.variance, positive)
    for i in range(len(error)):
        alive = parents.variance[i] > 0 and log_weights[i] < np.inf
        log_weights[i] = log_weights[i] if alive else -np.inf
        parents.variance[i] = max(parents.variance[i], _LEAST_VARIANCE * DT)


@inline
def _add_options(options: OptionTerm, date: int, states: Array, log_weights: Array, work: Array) -> None:
    terms, gram, combined = options.terms, options.gram[options.row[date]], work[-1]
    for term in range(len(gram)):
        value = work[term]
        if term:
            parent, state = work[terms.parent[term]], states[terms.factor[term]]
            centre, scale = options.centres[date, terms.factor[term]], 1 / terms.divisor[term]
            for i in range(len(value)):
                value[i] = parent[i] * (state[i] - centre) * scale
        else:
            fill(value, 1.0)
        fill(combined, 0.0)
        for other in range(term + 1):
            add_multiple(combined, gram[term, other] * (0.5 if other == term else 1.0), work[other])
        _add_product(log_weights, -1.0, combined, value)


@inline
def _report(result: Filtered, date: int, record: Array, chosen: NDArray[np.int32], states: Array, total: float) -> None:
    result.means[date, 0] = dot(record[JUMP], record[WEIGHT]) / total
    multiply(result.means[date, 1:], states, record[WEIGHT])
    for factor in range(len(states)):
        result.means[date, factor + 1] /= total
    if len(result.history):
        copy(record[PARENT], chosen)
        copy(result.history[date, :FACTORS], record)
        copy(result.history[date, FACTORS:], states)
