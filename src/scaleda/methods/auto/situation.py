"""The words in which the table says when a row applies."""

from dataclasses import dataclass
from functools import cached_property

from scaleda.common.box import SIZEABLE, Box
from scaleda.methods.adaptive import FULL_UP_TO, grown, usual_population
from scaleda.methods.auto.findings import INDEPENDENT, UNKNOWN, Findings
from scaleda.methods.auto.opening import CHEAP_GRADIENT, EXPLORING, MODELLING, OVER
from scaleda.methods.base import Method
from scaleda.methods.local.sqp import DENSE_UP_TO
from scaleda.structure.pattern import Pattern

_MANY = 160  # variables, from which a gradient costs more than asking whether only a few directions matter
_DENSE_JACOBIAN = 40  # variables, up to which a descent does not wait for the terms' pattern
_LEAST_SPARSE = 10  # variables, up to which a pattern saves too little to rely on
_LARGEST_DENSE = 2000  # variables, in a Jacobian with no pattern
_LARGEST_QP = 10_000  # variables, for sequential quadratic programming


@dataclass(frozen=True)
class Situation:
    """All that a row may go by."""

    findings: Findings
    kind: str  # of the part
    box: Box  # of its variables
    whole: bool  # whether those are all
    auto: Method  # for the searches that run it inside themselves
    restarts: int = 0
    workers: int = 1
    has_run: bool = False  # whether the search has had a turn
    leads: bool = False  # whether it has come further by itself than the Gaussians on the whole
    keeps_up: bool = False  # or than they had with a quarter of its evaluations

    @cached_property
    def words(self) -> dict[str, bool]:
        """And whether each holds."""
        findings, box, traits, texture = self.findings, self.box, self.findings.traits, self.findings.texture
        comparable = findings.started and not findings.loud  # there is a best point, and single costs can be compared
        plain = comparable and not traits.constrained  # and the cost is all there is to minimise
        smooth = plain and len(box.continuous) > 0 and not self._awaits_pattern  # and a descent can begin
        has_jacobian = box.size <= _LARGEST_DENSE or self.sparse_pattern is not None
        fit = smooth and self.whole and traits.terms == "squares" and has_jacobian
        most_limited = DENSE_UP_TO if traits.repaired else _LARGEST_QP
        limited = comparable and traits.constrained and 0 < len(box.continuous) <= most_limited
        is_hindered = findings.slow or findings.roughness or findings.terms_split  # so the descent is not alone
        one_group = findings.grouping is None or len(findings.grouping.structure.groups) == 1
        holds: dict[str, object] = {
            "whole": self.whole,
            "small": not self.large,
            "large": self.large,
            "many": box.size >= _MANY,
            "first_run": self.whole and not self.restarts and self.has_run,
            "keeps_up": self.keeps_up,
            "leads": self.leads,
            "modelling": self.is_modelling,
            "exploring": not findings.start_given and findings.stage == EXPLORING,
            "not_started": not findings.started,
            "from_x0": findings.start_given,
            "cheap_gradient": findings.start_given and box.size < CHEAP_GRADIENT,
            "comparable": comparable,
            "plain": plain,
            "smooth": smooth,
            "rugged": texture and texture.ripples,
            "coarse": findings.coarse and findings.grouping is None,
            "noisy": findings.noisy,
            "stagnated": findings.stagnated,
            "nested": findings.nested,
            "fit": fit,
            "opening": self.whole and findings.start_given and texture and not is_hindered,
            "slow": findings.slow,
            "sparse": smooth and self.whole and not fit and self._is_sparse,
            "constrained": findings.started and traits.constrained,
            "limited": limited,
            "long_descent": limited and len(box.continuous) >= SIZEABLE,
            "discrete": len(box.continuous) < box.size,
            "descends": smooth or limited,
            "decades": len(box.spanning_decades) > 0 and not (traits.repaired or box.is_of_one_kind),
            "few_pairs": findings.pairs is not None,
            "probed": findings.grouping is not None,
            "independent": self.kind == INDEPENDENT,
            "unjudged": self.kind == UNKNOWN,
            "terms_split": findings.terms_split,
            "few_directions": one_group and findings.directions,
            "awaits_pattern": self._awaits_pattern,
        }
        unknowns = self._unknown_groups() | self._unknown_patterns()
        unknowns["texture_unknown"] = texture is None and (findings.varies or not self.is_modelling)
        is_worth_repeating = traits.constrained or findings.stage == MODELLING or findings.is_retest
        unknowns["repeat_unknown"] = is_worth_repeating and findings.varies is None and not findings.noisy
        unknowns["directions_unknown"] = smooth and one_group and self._may_be_flat
        holds |= {word: self.whole and findings.started and is_so for word, is_so in unknowns.items()}
        return {word: bool(is_so) for word, is_so in holds.items()}

    def _unknown_groups(self) -> dict[str, object]:
        findings, traits, grouping = self.findings, self.findings.traits, self.findings.grouping
        is_fine = findings.texture is not None and not (findings.coarse or findings.loud)
        by_terms = traits.terms and (not findings.pattern_looks or findings.terms_split or self.sparse_pattern)
        corners_tell = is_fine and not (traits.repaired or by_terms)  # what adds up, and no terms show it already
        is_due = grouping is None or findings.level < grouping.revisit
        has_exact_groups = grouping and grouping.structure.groups and (findings.straighten or not grouping.straighten)
        awaits_pairs = findings.pairs is not None and findings.neighbours and not findings.neighbours.settled
        has_groups = has_exact_groups and not (is_due or awaits_pairs)
        return {
            "groups_unknown": corners_tell and is_due,
            "overlaps_unknown": corners_tell and has_groups and findings.subgroups is None,
        }

    def _unknown_patterns(self) -> dict[str, object]:
        findings, traits, size = self.findings, self.findings.traits, len(self.box.continuous)
        grouping, neighbours = findings.grouping, findings.neighbours
        may_be_sparse = size >= SIZEABLE and not (traits.terms or traits.repaired)
        may_be_grid = may_be_sparse and self._is_clean and size == self.box.size and not traits.constrained
        is_connected = grouping and max(map(len, grouping.structure.groups), default=0) > size / 2
        is_unseen = traits.terms and not (findings.pattern_looks or traits.repaired)
        return {
            "pattern_unknown": self._awaits_pattern or is_unseen,
            "sparsity_unknown": may_be_sparse and traits.constrained and not findings.sparsity_known,
            "offsets_unknown": may_be_grid and not neighbours and (is_connected or not grouping),
            "pairs_unknown": neighbours and not neighbours.settled and (is_connected or findings.pairs is not None),
        }

    @property
    def is_modelling(self) -> bool:
        return self.whole and self.findings.stage != OVER

    @property
    def _is_clean(self) -> bool:
        return self.findings.texture is not None and not (self.findings.roughness or self.findings.traits.terms)

    @property
    def _may_be_flat(self) -> bool:
        findings = self.findings
        is_open = findings.directions is None and findings.pairs is None
        return is_open and self._is_clean and len(self.box.continuous) >= _MANY

    @property
    def _awaits_pattern(self) -> bool:
        """Whether the terms' pattern is unknown, and may save most of a gradient."""
        findings = self.findings
        unknown = findings.pattern_refuted or not (findings.pattern_looks or self.box.size <= _DENSE_JACOBIAN)
        return bool(findings.traits.terms) and unknown and not findings.traits.repaired

    @property
    def _is_sparse(self) -> bool:
        """Whether Newton's method has a pattern that it can use, and is worth its price."""
        findings = self.findings
        is_exact = not (findings.roughness or findings.straighten or self.box.step.any() or findings.traits.repaired)
        has_terms = findings.traits.terms == "sum" and self.sparse_pattern is not None
        return is_exact and findings.pairs is not None and (has_terms or findings.slow)

    @property
    def large(self) -> bool:
        return self.box.size > FULL_UP_TO

    @property
    def sparse_pattern(self) -> Pattern | None:
        pattern, size = self.findings.pattern, self.box.size
        return pattern if pattern and size > _LEAST_SPARSE and pattern.saves else None

    def population(self, *, growth: int = 1, first: int = 1) -> int:
        """`first` times the usual one, or enough for a quarter of the workers; and times `growth` at each restart."""
        usual = max(usual_population(self.box.size), min(self.workers // 4, self.box.batch_rows))
        return grown(usual, first * growth ** min(self.restarts, 10), self.box.batch_rows)
