"""Gives a built-in model to a user who wants to change it."""

from bayes_reopen._arguments import checked_types
from bayes_reopen.catalogue.lookup import built_in
from bayes_reopen.errors import InputError
from bayes_reopen.modelling.model import Model


@checked_types
def model(name: str, *, width: int | None = None, activation: str | None = None) -> Model:
    """Return a built-in compartmental model as a `Model`, to fit as it is or to change.

    Change its priors with `with_priors`, and anything else with `dataclasses.replace`. If a change
    voids the model's reparameterisation, `fit` warns and samples without it. docs/workbench.md has
    examples.

    Args:
        name: The model's name, as for `fit`.
        width: For QSIR, the number of hidden units in its neural network. By default, 10.
        activation: For QSIR, their activation: "tanh", "leaky-relu", "relu" or "softplus".

    Returns:
        The model. Printing it lists its flows, priors and observed series.

    Example:
        >>> wider = br.model("qsir", width=16)
        >>> fit = br.fit(wider, "Arizona")
    """
    options = {"width": width, "activation": activation}
    chosen = built_in(name, {key: value for key, value in options.items() if value is not None})
    if not isinstance(chosen, Model):
        raise InputError(
            f"{chosen.name} is a regression, and has no flows to change. Give `fit` its name, and "
            "change it with `priors`, `covariate` or `series`."
        )
    return chosen
