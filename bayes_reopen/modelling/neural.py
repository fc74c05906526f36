"""A rate that a small Bayesian neural network computes from the state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import flax.linen as nn
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float

from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Named, Scalar, Values

WEIGHTS = ("hidden_weights", "hidden_bias", "output_weights", "output_bias")
ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "tanh": jnp.tanh,
    "leaky-relu": nn.leaky_relu,
    "relu": nn.relu,
    "softplus": nn.softplus,
}


def _tiny_dot(
    inputs: Float[Array, "*day n"], kernel: Float[Array, "n m"], *_: object, **__: object
) -> Float[Array, "*day m"]:
    # For one day's inputs, a call to a matrix routine costs more than the few products do.
    if inputs.ndim == 1:
        return (inputs[:, None] * kernel).sum(0)
    return inputs @ kernel


class Perceptron(nn.Module):
    """A neural network with one hidden layer and one output."""

    width: int = 10
    activation: str = "tanh"

    def setup(self) -> None:
        """Declare the two layers."""
        self.hidden = nn.Dense(self.width, dot_general=_tiny_dot, param_dtype=float)
        self.output = nn.Dense(1, dot_general=_tiny_dot, param_dtype=float)

    def features(self, inputs: Float[Array, "*day input"]) -> Float[Array, "*day unit"]:
        """Return the hidden units' activations."""
        return ACTIVATIONS[self.activation](self.hidden(inputs))

    def __call__(self, inputs: Float[Array, "*day input"]) -> Float[Array, "*day"]:
        """Return the network's single output for each day."""
        return self.output(self.features(inputs))[..., 0]


def flax_variables(p: Values, prefix: str = "") -> Named:
    """Nest the weights as Flax expects. They are kept under flat names, which netCDF can store."""
    hidden = {
        "kernel": getattr(p, f"{prefix}hidden_weights"),
        "bias": getattr(p, f"{prefix}hidden_bias"),
    }
    output = {
        "kernel": getattr(p, f"{prefix}output_weights")[:, None],
        "bias": getattr(p, f"{prefix}output_bias")[None],
    }
    return {"params": {"hidden": hidden, "output": output}}


@dataclass(frozen=True)
class NeuralRate(LearntRate):
    """A positive rate that a small neural network learns from the state, updated daily.

    The rate is `typical(p) * exp(network(inputs(x, p)))`. Put it among a `Network`'s `rates`.

    Args:
        inputs: A function `(x, p)` that returns `n_inputs` numbers of about unit size.
        typical: A function `(p)` that returns the rate when the network's output is zero.
        n_inputs: The number of inputs.
        width: The number of hidden units.
        spread: Roughly the prior standard deviation of the rate's log.
        name: A prefix for the weights' names, which must differ between two networks.

    Example:
        >>> beta = br.NeuralRate(lambda x, p: [100 * x.I / p.population], lambda p: p.usual_beta)
        >>> br.Network(flows, infected=["I"], rates={"beta": beta})
    """

    inputs: Callable[[Values, Values], Sequence[Scalar]]
    typical: Callable[[Values], Scalar]
    n_inputs: int = 1
    width: int = 5
    spread: float = 0.5
    name: str = "network"

    @property
    def weight_names(self) -> tuple[str, ...]:
        """The names of the network's weights among the parameters."""
        return tuple(f"{self.name}_{part}" for part in WEIGHTS)

    def sample_weights(self, p: Values) -> Named:
        """Sample the weights from their normal priors."""
        weights = {}

        def sample(part: str, sd: float, shape: tuple[int, ...]) -> None:
            site = f"{self.name}_{part}"
            weights[site] = numpyro.sample(site, dist.Normal(0.0, sd).expand(shape).to_event())

        sample("hidden_weights", 1.0, (self.n_inputs, self.width))
        sample("hidden_bias", 1.0, (self.width,))
        # Dividing by √width keeps the output's spread the same for any number of units.
        sample("output_weights", self.spread / self.width**0.5, (self.width,))
        return weights | {f"{self.name}_output_bias": jnp.zeros(())}  # `typical` is the bias

    def value(self, x: Values, p: Values, shift: Scalar) -> Scalar:
        """Return the rate at this state."""
        inputs = jnp.stack(list(self.inputs(x, p)))
        variables = flax_variables(p, f"{self.name}_")
        output = cast(Array, Perceptron(self.width).apply(variables, inputs))
        return self.typical(p) * jnp.exp(output)
