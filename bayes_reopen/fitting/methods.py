"""The methods of fitting, and the settings of one fit."""

from dataclasses import dataclass

from bayes_reopen._intervals import DEFAULT_LEVEL, require_level
from bayes_reopen.dynamics.ode import METHODS as SOLVERS
from bayes_reopen.errors import InputError, option

METHODS = ("nuts", "svi", "point", "laplace", "bootstrap")
EXTERNAL = "external"  # the method of a fit that was made from another sampler's draws
SOLVER_CHOICES = ("auto", *SOLVERS)
DATE_ERROR = 3  # days; the default of `Settings.date_error`


@dataclass(frozen=True)
class Settings:
    """How a fit is to be made.

    Attributes:
        method: One of `METHODS`.
        seed: The seed of the random numbers.
        chains: The number of chains.
        draws: The length of each chain, or the number of bootstrap refits. By default, chains run
            until they have converged.
        budget: NUTS gives up after this multiple of the usual work.
        solver: One of `SOLVER_CHOICES`.
        date_error: The verdict tests the answer with the policy's date this many days off.
        interval: The probability of the intervals in answers, tables and figures.
    """

    method: str = "nuts"
    seed: int = 0
    chains: int = 4
    draws: int | None = None
    budget: float = 1.0
    solver: str = "auto"
    date_error: int = DATE_ERROR
    interval: float = DEFAULT_LEVEL

    def __post_init__(self) -> None:
        """Refuse settings outside their ranges or choices."""
        require_level(self.interval)
        if self.solver not in SOLVER_CHOICES:
            raise self._invalid("solver", f"Choose from {', '.join(SOLVER_CHOICES)}.")
        if self.method not in METHODS:
            raise self._invalid("method", f"Choose from {', '.join(METHODS)}.")
        if not 0 <= self.seed < 2**31:
            raise self._invalid("seed", "Give a whole number from 0 to 2,147,483,647.")
        if not 2 <= self.chains <= 64:
            raise self._invalid("chains", "Give 2 to 64. Convergence needs at least 4.")
        if self.draws is not None and not 20 <= self.draws <= 50_000:
            raise self._invalid("draws", "Give 20 to 50,000.")
        if not 0 <= self.date_error <= 28:
            raise self._invalid("date_error", "Give 0 to 28 days.")
        if not 0 < self.budget <= 100:
            raise self._invalid("budget", "Give a multiple above 0, up to 100.")

    def _invalid(self, name: str, remedy: str) -> InputError:
        return InputError(f"{option(name)} is {getattr(self, name)!r}. {remedy}")
