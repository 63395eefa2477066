"""Logit choice among sites, without storing the choices.

A leg vector holds times or trips, in this order: origin x site, destination x site, the direct
routes of those who may opt out, and one cell per site for its service. That last cell's time is
the price in units of time, and its trips are the units sold. A site's weight is the product of a
factor from each of the two matrices and one for the pair's kind: its service and choice set.
"""

import math
from typing import NamedTuple

import numpy as np

from pynmopec.engines.native.kernels.compiler import entry, inline, leaf
from pynmopec.engines.native.kernels.vectors import Indices, add_up, clear, dot
from pynmopec.problem import Bools, Floats

_NEGLIGIBLE = -230.0  # factors below exp of this count as 0, so products never go subnormal
_TRUSTED = 1e-80  # a smaller sum of weights may have lost terms, and is redone exactly


class Logit(NamedTuple):
    inbound: Indices  # pair: first cell of its origin's row
    outbound: Indices  # pair: first cell of its destination's row
    direct: Indices  # pair: cell of its direct route
    opt_out: Floats  # pair: -inf where that is no option
    kind: Indices  # pair
    service: Floats  # kind
    allowed: Bools  # kind x site
    live: Bools  # row x site: whether any pair may drive that leg
    bias: Floats  # site: the utility that depends on neither time nor price
    sales: int  # the first site's service cell
    beta: float  # the time coefficient


class Choices(NamedTuple):
    """Everything needed to tell any pair's shares at given leg times."""

    times: Floats  # leg vector
    trips: Floats  # pair
    row_factor: Floats  # the matrix cells of a leg vector
    kind_factor: Floats  # kind x site
    scale: Floats  # pair: turns weights into shares
    peak: Floats  # pair: inf where the factors hold, else the best site's utility
    unserved: Floats  # pair: the share that opts out
    weight: Floats  # site: room for one pair
    time: Floats  # site: likewise


@entry
def choose(logit: Logit, trips: Floats, times: Floats, out: Floats) -> tuple[Choices, float]:
    """Fill `out` with the leg trips chosen at `times`. Also returns the sum of the log-sums."""
    (rows, sites), kinds, pairs = logit.live.shape, len(logit.service), len(trips)
    choices = Choices(
        times,
        trips,
        np.empty(rows * sites),
        np.empty(kinds * sites),
        np.empty(pairs),
        np.empty(pairs),
        np.empty(pairs),
        np.empty(sites),
        np.empty(sites),
    )
    row_peak, kind_peak = np.empty(rows), np.empty(kinds)
    _factorise(logit, choices, row_peak, kind_peak)
    for cell in range(logit.sales + sites):
        out[cell] = 0.0
    return choices, _choose_all(logit, choices, row_peak, kind_peak, out)


@leaf
def _factorise(logit: Logit, choices: Choices, row_peak: Floats, kind_peak: Floats) -> None:
    sites = len(logit.bias)
    for row in range(len(row_peak)):
        factor = choices.row_factor[row * sites : (row + 1) * sites]
        for k in range(sites):
            live = logit.live[row, k]
            factor[k] = -logit.beta * choices.times[row * sites + k] if live else -np.inf
        row_peak[row] = _exponentiate(factor)
    for kind in range(len(kind_peak)):
        factor = choices.kind_factor[kind * sites : (kind + 1) * sites]
        for k in range(sites):
            cost = logit.beta * logit.service[kind] * choices.times[logit.sales + k]
            factor[k] = logit.bias[k] - cost if logit.allowed[kind, k] else -np.inf
        kind_peak[kind] = _exponentiate(factor)


@leaf
def _exponentiate(utility: Floats) -> float:
    """Turn utilities into weights of at most 1. Returns the largest utility."""
    peak = -np.inf
    for k in range(len(utility)):
        peak = max(peak, utility[k])
    for k in range(len(utility)):
        utility[k] = math.exp(utility[k] - peak) if utility[k] > peak + _NEGLIGIBLE else 0.0
    return peak


@leaf
def _exact_weights(logit: Logit, choices: Choices, pair: int, out: Floats) -> float:
    times, kind = choices.times, logit.kind[pair]
    for k in range(len(out)):
        time = times[logit.inbound[pair] + k] + times[logit.outbound[pair] + k]
        time += logit.service[kind] * times[logit.sales + k]
        out[k] = logit.bias[k] - logit.beta * time if logit.allowed[kind, k] else -np.inf
    return _exponentiate(out)


@inline
def _weights(logit: Logit, choices: Choices, pair: int, out: Floats) -> None:
    if choices.peak[pair] < np.inf:
        _exact_weights(logit, choices, pair, out)
        return
    inbound = choices.row_factor[logit.inbound[pair] :]
    outbound = choices.row_factor[logit.outbound[pair] :]
    kind = choices.kind_factor[logit.kind[pair] * len(out) :]
    for k in range(len(out)):
        out[k] = inbound[k] * outbound[k] * kind[k]


@inline
def _add_trips(logit: Logit, pair: int, trips: float, amounts: Floats, out: Floats) -> None:
    inbound, outbound = out[logit.inbound[pair] :], out[logit.outbound[pair] :]
    sales, sold = out[logit.sales :], trips * logit.service[logit.kind[pair]]
    for k in range(len(amounts)):
        inbound[k] += trips * amounts[k]
        outbound[k] += trips * amounts[k]
        sales[k] += sold * amounts[k]


@leaf
def _choose_all(
    logit: Logit, choices: Choices, row_peak: Floats, kind_peak: Floats, out: Floats
) -> float:
    weight, sites, logsums = choices.weight, len(logit.bias), 0.0
    for pair in range(len(choices.trips)):
        choices.peak[pair] = np.inf
        _weights(logit, choices, pair, weight)
        total = add_up(weight)
        if total > _TRUSTED:
            peak = row_peak[logit.inbound[pair] // sites] + row_peak[logit.outbound[pair] // sites]
            peak += kind_peak[logit.kind[pair]]
        else:
            peak = choices.peak[pair] = _exact_weights(logit, choices, pair, weight)
            total = add_up(weight)
        logsum = peak + math.log(total) if total > 0.0 else -np.inf
        served, unserved = 1.0, 0.0
        if logit.opt_out[pair] > -np.inf:
            staying = logit.opt_out[pair] - logit.beta * choices.times[logit.direct[pair]]
            odds = math.exp(-abs(staying - logsum))
            served, unserved = 1.0 / (1.0 + odds), odds / (1.0 + odds)
            if staying > logsum:
                served, unserved = unserved, served
            logsum = max(staying, logsum) + math.log1p(odds)
        trips = choices.trips[pair]
        choices.scale[pair] = served / total if served > 1e-100 else 0.0
        choices.unserved[pair] = unserved if unserved > 1e-100 else 0.0
        _add_trips(logit, pair, trips * choices.scale[pair], weight, out)
        out[logit.direct[pair]] += trips * choices.unserved[pair]
        logsums += trips * logsum
    return logsums


@leaf
def respond(logit: Logit, choices: Choices, extra: Floats, out: Floats) -> None:
    """The leg trips that are lost, to first order, when legs take `extra` time."""
    clear(out)
    weight, time = choices.weight, choices.time
    prices = extra[logit.sales :]
    for pair in range(len(choices.trips)):
        _weights(logit, choices, pair, weight)
        inbound, outbound = extra[logit.inbound[pair] :], extra[logit.outbound[pair] :]
        service, direct = logit.service[logit.kind[pair]], extra[logit.direct[pair]]
        for k in range(len(weight)):
            time[k] = inbound[k] + outbound[k] + service * prices[k]
        mean = dot(weight, time) * choices.scale[pair] + direct * choices.unserved[pair]
        for k in range(len(weight)):
            weight[k] *= time[k] - mean
        trips = logit.beta * choices.trips[pair]
        _add_trips(logit, pair, trips * choices.scale[pair], weight, out)
        out[logit.direct[pair]] += trips * choices.unserved[pair] * (direct - mean)


@entry
def price_slope(logit: Logit, choices: Choices) -> Floats:
    """Site x site: the sales lost per unit of price, in time, if travel times stayed the same."""
    sites, pairs = len(logit.bias), len(choices.trips)
    slope, to_opt_out = np.zeros((sites, sites)), np.zeros(sites)
    for first in range(0, pairs, 256):
        rows = np.empty((min(256, pairs - first), sites))
        for i in range(len(rows)):
            pair, row = first + i, rows[i]
            _weights(logit, choices, pair, row)
            size = logit.service[logit.kind[pair]] * math.sqrt(logit.beta * choices.trips[pair])
            for k in range(sites):
                share = row[k] * choices.scale[pair]
                row[k] = size * share if share > 1e-100 else 0.0
                to_opt_out[k] += size * row[k] * choices.unserved[pair]
        overlap = np.dot(rows.T, rows)
        for k in range(sites):
            for other in range(sites):
                slope[k, other] -= overlap[k, other]
    # A site loses what the other alternatives gain; summed so, nothing cancels.
    for k in range(sites):
        slope[k, k] = 0.0
        slope[k, k] = to_opt_out[k] - add_up(slope[k])
    return slope
