"""The order of an audit: from the plain grid to those with many features, and the user's cases."""

import io
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle

import numpy as np
from pyomo.common.log import LoggingIntercept

from meshbench.common.settings import Settings
from meshbench.common.traits import Kind
from meshbench.errors import InputError, in_a_sentence, one_line, place_of
from meshbench.formats.base import Formulation
from meshbench.formats.selection import known_formulations
from meshbench.grid.angles import QUARTER_TURN, widest_angle
from meshbench.grid.build import scale_load
from meshbench.grid.costs import Polynomial
from meshbench.grid.network import Network
from meshbench.opf.audit import breaches
from meshbench.opf.audit.findings import PLAIN, Audit, Error, Fault
from meshbench.opf.audit.grids import (
    LIGHT,
    RATINGS,
    STYLES,
    USUAL,
    Features,
    Sample,
    own_features,
    sample,
)
from meshbench.opf.audit.grids import Feature as F
from meshbench.opf.audit.suspects import with_suspects
from meshbench.opf.audit.trials import Trials, optimum
from meshbench.opf.run import check_runnable

Test = Callable[[Trials], Iterator[Fault | None]]

_TRANSFORMERS = {F.RESISTANCE, F.CHARGING, F.TAP, F.SHIFT, F.SHUNT_B, F.SHUNT_G, F.REVERSED}
_MESH = _TRANSFORMERS | {F.LOOP, F.PARALLEL, F.OPPOSITE, F.SHARED_BUS, F.OUT_OF_SERVICE, F.BASE}
# Some mistakes need two features, such as a tap that a rating forgets. A loop hides others, as
# power can go round it.
_MIXTURES = (
    *(_TRANSFORMERS | {rating} for rating in RATINGS),
    _TRANSFORMERS | {F.ANGLE_LIMIT},
    {F.RESISTANCE, F.TAP, F.SHIFT, F.PARALLEL, F.OPPOSITE, F.ANGLE_LIMIT},
    _MESH | {F.MVA, F.ANGLE_LIMIT, F.REFERENCE},
    _MESH | {F.CURRENT},
    _TRANSFORMERS | {F.ZERO_R, F.NEGATIVE_X, F.AMPACITY},
    *(_TRANSFORMERS | {F.CONDUCTANCE, rating} for rating in (F.MVA, F.CURRENT)),
)
# Few cases have these, so a model that stops with an error on one has only left it out.
_RARE = {
    F.ZERO_X, F.NEGATIVE_R, F.CONDUCTANCE, F.ANGLE_WINDOW, F.LOAD, F.CAPABILITY, F.REACTIVE_COST,
    F.PIECEWISE,
}  # fmt: skip
_SINGLES: list[set[F]] = [set(), *({F.RESISTANCE, feature} for feature in F)]
GRIDS = tuple(map(frozenset, (*_SINGLES, *_MIXTURES)))
_WITH_MORE_POINTS = {F.RESISTANCE, F.ANGLE_LIMIT, F.MVA, F.CURRENT}
_WITH_OTHER_GENERATORS = {F.SHARED_BUS, F.CONSUMER, F.OUT_OF_SERVICE, F.BASE, F.LOAD, F.CAPABILITY}
# On most grids, and on those with more. An equation fails at nearly any point, but a cut at few.
_POINTS = {Kind.EXACT: (4, 12), Kind.RELAXATION: (8, 28)}
_DRAWS_OF_A_CASE = 6


def audit(
    formulation: Formulation, cases: Sequence[Network] = (), grids: Sequence[Features] = GRIDS
) -> Audit:
    if formulation.self_reported:
        raise InputError(f"{formulation.name} only reads stored answers, so it cannot be audited")
    check_runnable([formulation], Settings())
    auditor = _Auditor(formulation)
    # Pyomo would warn, hundreds of times, of start values outside these grids' narrow limits.
    with LoggingIntercept(io.StringIO(), "pyomo"):
        for features in grids:
            # An approximation's errors are listed by the one feature that causes them.
            if formulation.kind != Kind.APPROXIMATION or len(own_features(features)) < 2:
                auditor.try_grid(features)
        for case in cases:
            auditor.record(case.name, auditor.outcome(partial(_on_a_case, case), case.name))
    return auditor.finished()


class _Untested(Exception):
    """The message says why."""


class _Auditor:
    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._base = known_formulations().get(formulation.base)
        self._audit = Audit(formulation.name, str(formulation.kind), formulation.base)
        self._tried: set[Features] = set()
        self._faulty: list[Features] = []
        self._left_out: set[F] = set()  # they would hide any further fault
        self._remarks: dict[str, list[str]] = {}  # the grids of each
        self._errors: dict[str, tuple[float, str]] = {}
        self._of_base: dict[str, float] = {}

    def try_grid(self, features: Features) -> None:
        features -= self._left_out
        if features in self._tried or any(each <= features for each in self._faulty):
            return
        self._tried.add(features)
        outcome = self._outcome_on(features)
        if isinstance(outcome, Fault):
            features, outcome = self._simplest(features, outcome)
            self._faulty.append(features)
            outcome = with_suspects(outcome, self._formulation, features)
        # Every further grid has resistance, so a fault with that alone ends the tour.
        if outcome and len(own := own_features(features)) == 1:
            self._left_out |= own - {F.RESISTANCE}
        self.record(_in_words(features), outcome)

    def _outcome_on(self, features: Features) -> Fault | _Untested | None:
        test = partial(_on_a_grid, features, self._base)
        return self.outcome(test, _in_words(features), may_raise=bool(features & _RARE))

    def _simplest(self, features: Features, fault: Fault) -> tuple[Features, Fault]:
        for feature in sorted(features - {F.RESISTANCE}, key=list(F).index, reverse=True):
            fewer = features - {feature}
            if fewer not in self._tried and isinstance(found := self._outcome_on(fewer), Fault):
                features, fault = fewer, found
        return features, fault

    def outcome(self, test: Test, grid: str, may_raise: bool = False) -> Fault | _Untested | None:
        formulation, trials = self._formulation, Trials(self._formulation)
        try:
            fault = next(filter(None, test(trials)), None)
        except _Untested as cause:
            return cause
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError) and not self._audit.grids and grid == PLAIN:
                raise  # the model is malformed
            words = textwrap.shorten(one_line(error), 160, placeholder=" ...")
            if formulation.defined_at and formulation.defined_at.file not in words:
                words = f"{place_of(error, formulation.defined_at)}: {words}"
            # A method may be made for one grid, as a learned one is.
            if may_raise or isinstance(error, NotImplementedError) or not formulation.build:
                return _Untested(words)
            return Fault(f"it stops with an error: {words}")
        self._audit.points += trials.counts["points"]
        self._audit.solves += trials.counts["solves"]
        if fault:
            return fault
        if not trials.counts["points"] + trials.counts["solves"]:
            return _Untested(trials.failure or "the solver found no values for its own variables")
        self._keep(trials, test, grid)
        return None

    def _keep(self, trials: Trials, test: Test, grid: str) -> None:
        """Keep what is worth saying of a grid without a fault."""
        if trials.counts["unsolved"]:
            self._remark(f"a solve gave no answer, though there is one: {trials.failure}", grid)
        if trials.counts["undecided"] > trials.counts["points"]:
            self._remark("at most points, the solver found no values for its own variables", grid)
        if trials.objective_differs and self._formulation.kind == Kind.RELAXATION:
            words = (
                "its objective is below the generation cost, so meshbench takes no bound from it"
            )
            self._remark(words, grid)
        for name, amount in trials.largest.items():
            self._errors[name] = max(self._errors.get(name, (0.0, "")), (amount, grid))
        if self._base and self._formulation.kind == Kind.APPROXIMATION:
            of_base = Trials(replace(self._base, kind=Kind.APPROXIMATION))
            list(test(of_base))
            for name, amount in of_base.largest.items():
                self._of_base[name] = max(self._of_base.get(name, 0.0), amount)

    def _remark(self, words: str, grid: str) -> None:
        self._remarks.setdefault(words, []).append(grid)

    def record(self, grid: str, outcome: Fault | _Untested | None) -> None:
        if isinstance(outcome, Fault):
            self._audit.faults.append(replace(outcome, grid=grid))
        elif outcome:
            self._remark(f"it was not tested: {outcome}", grid)
        else:
            self._audit.grids.append(grid)

    def finished(self) -> Audit:
        for words, (first, *others) in self._remarks.items():
            where = first if first.startswith("with ") else f"on {first}"
            more = f" and on {len(others)} more of the grids" if others else ""
            self._audit.notes.append(f"{where}{more}, {words.rstrip('.')}.")
        self._audit.errors = [
            Error(name, amount, grid, self._of_base.get(name, 0.0) if self._base else None)
            for name, (amount, grid) in self._errors.items()
        ]
        return self._audit


def _in_words(features: Features) -> str:
    named = [str(each) for each in F if each in own_features(features)]
    return f"with {in_a_sentence(named)}" if named else PLAIN


def _on_a_grid(
    features: Features, base: Formulation | None, trials: Trials
) -> Iterator[Fault | None]:
    formulation = trials.formulation
    if not formulation.build:
        yield from (trials.solves(sample(features, USUAL, seed).network) for seed in (1, 2))
        return
    if formulation.kind == Kind.APPROXIMATION:
        yield from (trials.keeps(sample(features, USUAL, seed)) for seed in range(4))
        if base and features <= {F.RESISTANCE}:
            yield from (trials.is_close(sample(features, LIGHT, seed), base) for seed in range(8))
        return
    own, samples = own_features(features), []
    usual, more = _POINTS[formulation.kind]
    count = more if len(own) != 1 or own <= _WITH_MORE_POINTS else usual
    for seed, style in zip(range(count), cycle(STYLES)):
        samples.append(sample(features, style, seed))
        yield trials.keeps(samples[-1])
    if formulation.kind == Kind.EXACT:
        yield from _as_exact(features, samples, trials)


def _as_exact(features: Features, samples: list[Sample], trials: Trials) -> Iterator[Fault | None]:
    first, own = samples[0], own_features(features)
    yield trials.solves(first.network)
    # A negative price rewards any power that a loose equation lets the model waste.
    if len(own) != 1 or own == {F.RESISTANCE}:
        yield trials.solves(sample(features, USUAL, len(features), pays_to_waste=True).network)
    for seed in range(1, 5 if trials.objective_differs else 1):
        yield trials.solves(sample(features, USUAL, seed).network)
    if not features or own == {F.REFERENCE}:
        yield from (trials.refuses(first, breach) for breach in breaches.at_buses(first))
    if not features or (len(own) == 1 and own <= _WITH_OTHER_GENERATORS):
        yield from (trials.refuses(first, breach) for breach in breaches.at_generators(first))
    # Which end of a branch carries more depends on the point.
    tried: set[tuple[str, str]] = set()
    for each in samples:
        for breach in breaches.at_branches(each):
            if (key := (breach.limit, breach.element)) not in tried:
                tried.add(key)
                yield trials.refuses(each, breach)


def _on_a_case(case: Network, trials: Trials) -> Iterator[Fault | None]:
    """Its points are optima under other prices and demands, so that other limits bind."""
    formulation, random = trials.formulation, np.random.default_rng(0)
    has_points = False
    for draw in range(_DRAWS_OF_A_CASE):
        network = priced = scale_load(case, (1, 1, 0.7)[draw % 3])
        if draw:
            slopes = case.base_mva * random.uniform((1, -3), (50, 3), (len(case.generators), 2))
            p_costs, q_costs = (
                tuple(Polynomial((0, c, 0)) for c in each) for each in slopes.T.tolist()
            )
            priced = replace(network, p_costs=p_costs, q_costs=q_costs)
        point = optimum(priced)
        if point is None or widest_angle(network, point.va) >= QUARTER_TURN:
            continue
        has_points = True
        if formulation.build:
            yield trials.keeps(Sample(network, point))
        if not formulation.build and draw in (0, 2):
            yield trials.solves(network)
        elif formulation.build and formulation.kind == Kind.EXACT and draw < 3:
            yield trials.solves(replace(priced, q_costs=network.q_costs))
    if not has_points:
        raise _Untested("no AC solution of it was found")
