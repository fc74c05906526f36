"""A small Bayesian network as a rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from bayes_reopen.dynamics.rates import LearntRate
from bayes_reopen.dynamics.values import Named, Number, Values

WEIGHTS = ("hidden_weights", "hidden_bias", "output_weights", "output_bias")
ACTIVATIONS = {"tanh": jnp.tanh, "leaky-relu": nn.leaky_relu}


def _tiny_dot(inputs: jax.Array, kernel: jax.Array, *_: object, **__: object) -> jax.Array:
    # For one day's inputs, a call to a matrix routine costs more than the thirty products.
    return inputs @ kernel if inputs.ndim > 1 else (inputs[:, None] * kernel).sum(0)


class Perceptron(nn.Module):
    """Inputs, one hidden layer, one output."""

    width: int = 10
    activation: str = "tanh"

    def setup(self) -> None:
        self.hidden = nn.Dense(self.width, dot_general=_tiny_dot, param_dtype=float)
        self.output = nn.Dense(1, dot_general=_tiny_dot, param_dtype=float)

    def features(self, inputs: jax.Array) -> jax.Array:
        return ACTIVATIONS[self.activation](self.hidden(inputs))

    def __call__(self, inputs: jax.Array) -> jax.Array:
        return self.output(self.features(inputs))[..., 0]


def flax_variables(p: Values, prefix: str = "") -> Named:
    """Flax's nested weights from our flat names, which netCDF can store."""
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
    """A positive rate `typical(p) * exp(network(inputs(x, p)))`, updated daily.

    `inputs` returns `n_inputs` numbers of about unit size. `spread` is roughly the prior standard
    deviation of the exponent. `name` prefixes the weights, and must differ between two networks.
    """

    inputs: Callable[[Values, Values], Sequence[Number]]
    typical: Callable[[Values], Number]
    n_inputs: int = 1
    width: int = 5
    spread: float = 0.5
    name: str = "network"

    @property
    def weight_names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_{part}" for part in WEIGHTS)

    def sample_weights(self, p: Values) -> Named:
        scales = {
            "hidden_weights": (1.0, (self.n_inputs, self.width)),
            "hidden_bias": (1.0, (self.width,)),
            "output_weights": (self.spread / self.width**0.5, (self.width,)),
        }
        weights = {
            f"{self.name}_{part}": numpyro.sample(
                f"{self.name}_{part}", dist.Normal(0.0, scale).expand(shape).to_event()
            )
            for part, (scale, shape) in scales.items()
        }
        return weights | {f"{self.name}_output_bias": jnp.zeros(())}  # `typical` is the bias

    def value(self, x: Values, p: Values, shift: Number) -> Number:
        inputs = jnp.stack(list(self.inputs(x, p)))
        output: Number = Perceptron(self.width).apply(flax_variables(p, f"{self.name}_"), inputs)
        return self.typical(p) * jnp.exp(output)
