"""What every way of keeping atoms provides."""

from abc import ABC, abstractmethod

from onda_core.arrays import Matrix, State, Vector
from onda_core.model.ball import Journal


class Atoms(ABC):
    exact = False
    """Whether the atoms are always the samples themselves."""

    @abstractmethod
    def add(self, rows: Matrix) -> None: ...

    @abstractmethod
    def atoms(self) -> tuple[Matrix, Vector]:
        """The points, and how many samples each stands for."""

    @property
    def transport(self) -> float:
        """What the radius must grow by for the certificate to stay valid."""
        return 0.0

    @property
    def journal(self) -> Journal | None:
        return None

    def notes(self) -> list[str]:
        """Advice for the user."""
        return []

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def load(self, state: State) -> None: ...
