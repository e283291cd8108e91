"""What is claimed of the optimum from below, and how much of that may be reported."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

WIDE_RANGE = "the model has a wide range of numbers"  # the commonest doubt

Refuted = Callable[[float], bool]  # whether a verified point contradicts a bound


@dataclass(eq=False)
class Proof:
    """A run of a method claims a lower bound. Where there is a doubt, a claim counts only if another run's agrees."""

    claim: float = -math.inf  # of the run under way; inf for "infeasible"
    claimed_by: str | None = None  # the step that last raised a claim
    earlier_claims: list[float] = field(default_factory=list)  # of differently configured runs
    certain: float = -math.inf  # from steps that rest on no solver's tolerance
    certain_values: dict[bytes, float] = field(default_factory=dict)  # of single decisions, likewise
    doubts: dict[str, None] = field(default_factory=dict)  # reasons not to trust one run, in order and each once
    assumed: float = -math.inf  # holds only if the user's bounds on some duals do
    listed: int = 0  # single decisions and boxes of them, for each of which a run has solved an LP
    runs_can_agree: bool = True  # not where the numbers are beyond every configuration
    is_withdrawn: bool = False  # the problem that was searched is not the user's model, so no bound on it counts

    def start_another_run(self) -> None:
        self.earlier_claims.append(self.claim)
        self.claim = -math.inf

    @property
    def claims(self) -> list[float]:
        return [*self.earlier_claims, self.claim]

    def bound(self, refuted: Refuted) -> float:
        """The bound that may be reported."""
        if self.is_withdrawn:
            return -math.inf
        certain = -math.inf if refuted(self.certain) else self.certain
        return max(certain, self._trusted_claim(refuted))

    def _trusted_claim(self, refuted: Refuted) -> float:
        standing = sorted((claim for claim in self.claims if not refuted(claim)), reverse=True)
        one_was_wrong = len(standing) < len(self.claims)
        says_infeasible = math.inf in standing
        if not (self.doubts or one_was_wrong or says_infeasible):
            return standing[0]
        if self.runs_can_agree and len(standing) > 1:
            return standing[1]  # the highest bound that two runs have reached
        return -math.inf
