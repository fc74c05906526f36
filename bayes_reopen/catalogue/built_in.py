"""A built-in model, and what remains true of it after a user has changed it."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ClassVar

from bayes_reopen._priors import as_text, describe
from bayes_reopen.catalogue.differences import differences
from bayes_reopen.dynamics.network import Flow, Network
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.about import Claim, Paper
from bayes_reopen.modelling.model import Model, nothing
from bayes_reopen.modelling.spec import Spec, comparable

_MODIFIED = (
    "This model was modified from the built-in one, so what is said here of the original may not "
    "apply to it."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BuiltIn(Model):
    """A model of the catalogue, or a copy of one. It may use all of `Model`'s arguments.

    Attributes:
        origin: The name under which the catalogue has the model. A copy keeps it.
        with_options: A function `(model, **options)` that applies the options of `br.model`.
        has_closed_forms: Whether its own estimates and curves come from formulas that hold only
            for its own flows of infection.
        plain_claim: The sentence of the answer for a copy that has lost the model's own estimates,
            if the usual sentence needs them.
    """

    origin: str = ""
    with_options: Callable[..., "BuiltIn"] | None = None
    has_closed_forms: bool = False
    plain_claim: Claim | None = None

    _may_use_internals: ClassVar[bool] = True

    def __post_init__(self) -> None:
        """Check the declaration, and record the first name as the origin."""
        super().__post_init__()
        object.__setattr__(self, "origin", self.origin or self.name)


def reconciled(copy: BuiltIn, original: BuiltIn) -> Model:
    """Return a user's copy of a built-in model, without whatever their changes have made untrue.

    A copy whose changes a saved fit cannot record gets another name, so that its fit is never
    opened as one of the original.
    """
    if _differs_only_in_priors(copy, original):
        return copy
    modification = " ".join([_MODIFIED, *differences(copy, original)])
    about = dataclasses.replace(
        copy.about,
        title=f"modified {copy.about.title}" if copy.name == original.name else copy.name,
        caveats=(modification, *copy.about.caveats),
        misfit="",
        is_modified=True,
    )
    # The paper's dates and data still serve. Its optimiser and results are of its own model.
    paper = Paper(copy.paper.preset, copy.paper.end, copy.paper.source, copy.paper.region)
    questions = copy.questions
    if not _keeps_own_estimates(copy, original):
        questions = dataclasses.replace(questions, estimates=None, curves=None, lead=None)
        labels = {name: label for name, label in about.labels.items() if name != "r0"}
        claim = copy.plain_claim or about.claim
        about = dataclasses.replace(about, labels=labels, shown_rates=(), claim=claim)
    # The standard sets of scenarios may draw any of the original's series.
    if not _series(original) <= _series(copy):
        questions = dataclasses.replace(questions, families=None)

    return dataclasses.replace(
        Spec.of(copy),
        name=f"{copy.name}-modified" if copy.name == original.name else copy.name,
        about=about,
        paper=paper,
        questions=questions,
        window=dataclasses.replace(copy.window, names_series=_series(copy) != _series(original)),
    )


def _differs_only_in_priors(copy: Model, original: Model) -> bool:
    """Return whether the original and the texts of the copy's priors would rebuild the copy."""
    for field in dataclasses.fields(Model):
        # A saved fit records the name, the priors and the solver, and `brought` follows from the
        # series.
        if field.name in ("name", "priors", "brought", "solver"):
            continue
        if comparable(getattr(copy, field.name)) != comparable(getattr(original, field.name)):
            return False
    if copy.priors.keys() != original.priors.keys():
        return False
    try:
        for prior in copy.priors.values():
            as_text(describe(prior))  # fails for a prior that text cannot express
    except InputError:
        return False
    return True


def _series(model: Model) -> set[str]:
    return {observed.series for observed in model.observed}


def _keeps_own_estimates(copy: BuiltIn, original: Model) -> bool:
    """Return whether all that the original's estimates read is there, and means what it did."""
    # `brought` has the priors that came with the observed series, which the estimates do not read.
    parameters = original.priors.keys() - original.brought.keys()
    keeps_names = (
        parameters <= copy.priors.keys() - copy.network.rates.keys()
        and set(original.network.compartments) <= set(copy.network.compartments)
        and original.network.rates.keys() <= copy.network.rates.keys()
        and original.levers == copy.levers
        and (original.main.series, original.outcome) == (copy.main.series, copy.outcome)
    )
    if not keeps_names or copy.groups:
        return False
    if not copy.has_closed_forms:
        return True
    return _flows_of_infected(copy.network) == _flows_of_infected(original.network)


def _flows_of_infected(network: Network) -> dict[str, Flow]:
    """Return the flows into and out of the compartments that transmit, by name."""
    infected = set(network.infected)
    return {flow.name: flow for flow in network.flows if infected & {flow.source, flow.target}}


def common_obstacle(model: Model, priors: Iterable[str], learnt: Iterable[str] = ()) -> str | None:
    """Return why a reparameterisation that knows only these priors and learnt rates is void."""
    if model.groups:
        return "the model has groups"
    if model.latent is not nothing:
        return "the model has latent parameters"
    if unknown := sorted(model.network.learnt.keys() - set(learnt)):
        return f"a neural network learns the rate {unknown[0]!r}"
    for name in priors:
        if name not in model.priors or name in model.network.rates:
            return f"{name!r} is no longer a constant with a prior"
    return None
