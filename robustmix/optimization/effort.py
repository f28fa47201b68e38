"""How hard to try, and for how long."""

from dataclasses import dataclass, replace

from robustmix.optimization.deadline import NEVER, Deadline
from robustmix.progress import Activity
from robustmix.results.wording.reasons import Stage

# However short the time limit, the work apart from the proof gets this long, so that there is an answer.
_LEAST_SECONDS = 0.5


@dataclass(frozen=True)
class Effort:
    """What the steps of one answer share.

    Attributes
    ----------
    certify
        Whether to attempt a proof.
    deadline
        By which everything must end.
    proof_deadline
        By which a proof must. It is earlier only under a very short time limit.
    seed
        For the local search's starts.
    starts
        How many fresh starts it makes. None is a full search.
    activity
        Is told of each stage as it begins.
    """

    certify: bool = True
    deadline: Deadline = NEVER
    proof_deadline: Deadline = NEVER
    seed: int = 0
    starts: int | None = None
    activity: Activity | None = None

    def within(self, seconds: float) -> "Effort":
        """The same effort, with a time limit that starts now."""
        return replace(
            self,
            deadline=Deadline.after(max(seconds, _LEAST_SECONDS)),
            proof_deadline=Deadline.after(seconds),
        )

    def share(self, fraction: float) -> "Effort":
        """The effort for one step, which may use this much of the time that is left."""
        return self.by(self.deadline.share(fraction))

    def by(self, deadline: Deadline) -> "Effort":
        """The same effort, ending by this deadline too."""
        return replace(
            self,
            deadline=self.deadline.or_sooner(deadline),
            proof_deadline=self.proof_deadline.or_sooner(deadline),
        )

    def with_at_least(self, seconds: float) -> "Effort":
        """The effort for a step that the answer cannot do without. A proof gets no more time."""
        return replace(self, deadline=Deadline.after(max(self.deadline.seconds_left, seconds)))

    def begin(self, stage: Stage) -> None:
        if self.activity:
            self.activity(stage.value)
