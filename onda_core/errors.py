"""The errors that OnDA raises on purpose."""


class SpecError(ValueError):
    """A spec that cannot be run. The message names the key at fault."""


class SampleError(ValueError):
    """Samples that were refused. The message names the row and column, counted from 1."""


class DecisionError(ValueError):
    """A caller's decision that has the wrong shape or breaks a constraint."""


class SolverError(ArithmeticError):
    """The problem has no answer on the present data; it becomes the status ``failed``."""


class UnboundedError(SolverError):
    """The worst-case cost has no minimum."""

    def __init__(self) -> None:
        super().__init__(
            "the problem is unbounded on these samples: the cost falls without limit along a "
            "feasible direction; add bounds under [decision], a larger radius or more samples"
        )


class VoidedError(SolverError):
    """The last certificate does not hold either, as when a user's cost breaks an assumption."""


class OutsideDomainError(SolverError):
    """The cost gave NaN or infinity. Solvers shorten their step when a trial point does this."""


class IllScaledError(SolverError):
    def __init__(self) -> None:
        super().__init__(
            "the samples or coefficients span too many orders of magnitude; look for an outlier"
        )


class CellError(SampleError):
    """A refusal of one cell of a batch, which a reader of a file may place more exactly."""

    def __init__(self, message: str, row: int = 0, column: int = 0, cause: str = "") -> None:
        super().__init__(message)
        self.row, self.column, self.cause = row, column, cause


class InfeasibleError(VoidedError):
    """No decision meets the limits."""
