"""The errors that OnDA raises on purpose."""


class SpecError(ValueError):
    """A spec that cannot be run. The message names the key at fault.

    Examples
    --------
    >>> from onda_core import Newsvendor
    >>> Newsvendor(1, holding=0, shortage=0)
    Traceback (most recent call last):
    onda_core.errors.SpecError: cost.holding and cost.shortage must be at least 0, and not both 0
    """


class SampleError(ValueError):
    """Samples that were refused. The message names the row and the column, counted from 1.

    Examples
    --------
    >>> from onda_core import Assimilator, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> try:
    ...     Assimilator(cost).add([[10], [float("nan")]])
    ... except SampleError as error:
    ...     print(str(error)[:5])
    row 2
    """


class DecisionError(ValueError):
    """A caller's decision that has the wrong shape or breaks a constraint.

    Examples
    --------
    >>> from onda_core import Assimilator, Newsvendor
    >>> cost = Newsvendor(1, holding=1, shortage=3)
    >>> Assimilator(cost).evaluate([-1])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    onda_core.errors.DecisionError: the decision is infeasible: ...
    """


class SolverError(ArithmeticError):
    """The problem has no answer on the present data.

    ``solve`` reports it as the status ``failed``, while ``evaluate`` and the estimators raise it.

    Examples
    --------
    >>> from onda_core import Assimilator, Formula
    >>> onda = Assimilator(Formula("x + sample", dimension=1))
    >>> onda.add([10])
    >>> onda.solve().message[:24]
    'the problem is unbounded'
    """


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


class UnknownLineError(SampleError):
    """No line of an order has this id, or it is too old to be amended."""
