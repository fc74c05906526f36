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
    "levers": "the rates that reopening acts on",
    "groups": "the groups",
    "latent": "the latent parameters",
    "derived": "the derived values",
    "constants": "the constants",
    "evidence": "the extra term of the likelihood",
}


def differences(copy: Model, original: Model) -> list[str]:
    """Return a sentence for what the copy adds, for what it removes, and for what it changes."""
    now = _parts(copy)
    before = _parts(original)
    parts_by_verb = {
        "adds": [part for part in now if part not in before],
        "removes": [part for part in before if part not in now],
        "changes": [part for part in now if part in before and now[part] != before[part]],
    }
    return [f"It {verb} {in_words(parts)}." for verb, parts in parts_by_verb.items() if parts]


def _parts(model: Model) -> dict[str, Any]:
    """Return each part of a model as a value that can be compared, under its name in words."""
    network = model.network
    declared_priors = model.priors.keys() - model.brought.keys()  # the rest come with a series
    by_kind: dict[str, Mapping[str, Any]] = {
        "compartment": dict.fromkeys(network.compartments),
        "flow": {flow.name: flow for flow in network.flows},
        "rate": network.rates,
        "series": {observed.series: observed for observed in model.observed},
        "prior of": {
            name: describe(prior) for name, prior in model.priors.items() if name in declared_priors
        },
    }
    parts = {
        f"the {kind} `{name}`": value
        for kind, by_name in by_kind.items()
        for name, value in by_name.items()
    }
    parts["the list of infected compartments"] = tuple(network.infected)
    parts |= {words: getattr(model, attribute) for attribute, words in _WHOLE_PARTS.items()}
    return {words: comparable(value) for words, value in parts.items()}
