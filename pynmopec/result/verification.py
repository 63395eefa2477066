"""Checking a result against its case."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pynmopec.certificate import Certificate, certify
from pynmopec.certificate.scales import largest, scale, worst
from pynmopec.errors import InputError
from pynmopec.problem import Floats, Ints, Labels, Problem, Solution
from pynmopec.result.core import Result
from pynmopec.result.fingerprint import SCHEME, fingerprint
from pynmopec.result.ids import positions
from pynmopec.result.reading import as_result
from pynmopec.result.record import Record

if TYPE_CHECKING:
    from pynmopec.case import Case

MISMATCH = "the result does not match this case"


def verify(
    case: "Case | str | os.PathLike[str]", result: Result | str | os.PathLike[str]
) -> Certificate:
    """Recompute a result's certificate from its flows, prices, supplies and capacities.

    Overrides that the result was solved with are applied to the case. A result of another case
    raises InputError; one that is no equilibrium gets a certificate with large residuals.
    """
    from pynmopec.problem.build import build_problem

    result = as_result(result)
    problem, labels = build_problem(case_of(case, result))
    record = result._record
    scenarios = _match("scenario", labels.scenarios, record.labels.scenarios)
    sites = np.ix_(scenarios, _match("site", labels.sites, record.labels.sites))
    links = np.ix_(scenarios, _match("link", labels.links, record.labels.links))
    built = _built(problem, labels, record)
    solution = Solution(record.flows[links], record.prices[sites], record.supply[sites], built)
    certificate = certify(problem, solution).certificate
    with np.errstate(all="ignore"):  # market.csv must state the capacity that was built
        capacity = problem.market.capacity(built)
        misstated = np.abs(record.capacity[sites] - capacity)
        misstated[misstated <= 4 * np.spacing(capacity)] = 0.0
        misstated /= scale(largest(solution.supply).max(), largest(capacity).item())
    return replace(certificate, investment=max(certificate.investment, worst(misstated)))


def case_of(source: "Case | str | os.PathLike[str]", result: Result) -> "Case":
    """The case as the result solved it, with any overrides; InputError if it is another."""
    from pynmopec.problem.build import build_problem

    stored = result._source.fingerprint
    for case in _candidates(source, result.overrides):
        unknown = stored is None or not stored.startswith(SCHEME)
        if unknown or stored == fingerprint(*build_problem(case)):
            return case
    raise InputError(
        f"{MISMATCH}: its fingerprint differs, so it was solved for another case, or the case "
        f"('{result.name}') has changed since. Solve it again"
    )


def _candidates(
    source: "Case | str | os.PathLike[str]", overrides: dict[str, Any]
) -> Iterator["Case"]:
    from pynmopec.case import Case, as_case, load_case

    if overrides:
        try:
            if isinstance(source, Case):
                yield source.with_overrides(overrides | dict(source.overrides))
            else:
                yield load_case(source, overrides=overrides)
        except InputError:
            pass  # the case may hold them already, in a form that JSON could not keep
    yield as_case(source)


def _match(kind: str, wanted: Sequence[Any], saved: Sequence[Any]) -> Ints:
    """Where the result has each of the case's ids."""
    for ids, others, owner in ((saved, wanted, "case"), (wanted, saved, "result")):
        places = positions(ids, others)
        if (places < 0).any():
            raise InputError(f"{MISMATCH}: the {owner} has no {kind} '{ids[int(places.argmin())]}'")
    return places


def _built(problem: Problem, labels: Labels, record: Record) -> Floats:
    """What each of the case's offers builds; nothing, where the result has no row for it."""
    market, saved = problem.market, record.labels
    keys = zip(market.offer_site.tolist(), market.offer_investor.tolist(), strict=True)
    offer_of = {key: offer for offer, key in enumerate(keys)}
    site_of = positions(saved.sites, labels.sites)
    investor_of = positions(saved.investors, labels.investors)
    built = np.zeros(len(offer_of))
    rows = zip(record.offer_site, record.offer_investor, record.built, strict=True)
    for site, investor, amount in rows:
        if (key := (site_of[site], investor_of[investor])) in offer_of:
            built[offer_of[key]] = amount
        elif amount != 0:
            raise InputError(
                f"{MISMATCH}: investor '{saved.investors[investor]}' cannot build at site "
                f"'{saved.sites[site]}'"
            )
    return built
