"""Says in words how a user's copy of a built-in model differs from the original."""

from collections.abc import Mapping
from typing import Any

from bayes_reopen._priors import describe
from bayes_reopen._words import in_words
from bayes_reopen.modelling.model import Model
from bayes_reopen.modelling.spec import comparable

# The parts of a model that are compared whole, with what a report calls each.
_WHOLE_PARTS = {
    "initial": "the initial state",
    "levers": "the rates affected by reopening",
    "groups": "the groups",
    "latent": "the latent parameters",
    "derived": "the derived values",
    "constants": "the constants",
    "evidence": "the additional likelihood term",
}


def differences(copy: Model, original: Model) -> list[str]:
    """Return a sentence for what the copy adds, for what it removes, and for what it changes."""
    # A prior that neither model declares came with a series, and counts as a part of that series.
    declared_priors = {
        name for model in (copy, original) for name in model.priors if name not in model.brought
    }
    in_copy = _parts(copy, declared_priors)
    in_original = _parts(original, declared_priors)
    in_both = [part for part in in_copy if part in in_original]
    parts_by_verb = {
        "adds": [part for part in in_copy if part not in in_original],
        "removes": [part for part in in_original if part not in in_copy],
        "changes": [part for part in in_both if in_copy[part] != in_original[part]],
    }
    return [
        f"This version {verb} {in_words(parts)}." for verb, parts in parts_by_verb.items() if parts
    ]


def _parts(model: Model, declared_priors: set[str]) -> dict[str, Any]:
    """Return each part of a model as a value that can be compared, under its name in words."""
    network = model.network
    by_noun: dict[str, Mapping[str, Any]] = {
        "compartment": dict.fromkeys(network.compartments),
        "flow": {flow.name: flow for flow in network.flows},
        "rate": network.rates,
        "series": {observed.series: observed for observed in model.observed},
        "prior of": {
            name: describe(prior) for name, prior in model.priors.items() if name in declared_priors
        },
    }
    parts = {
        f"the {noun} `{name}`": value
        for noun, by_name in by_noun.items()
        for name, value in by_name.items()
    }
    parts["the list of infected compartments"] = tuple(network.infected)
    parts |= {words: getattr(model, attribute) for attribute, words in _WHOLE_PARTS.items()}
    return {words: comparable(value) for words, value in parts.items()}
