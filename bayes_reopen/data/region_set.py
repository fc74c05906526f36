"""Several regions' counts, with the policies that they had."""

import datetime as dt
from dataclasses import dataclass

from bayes_reopen._words import counted
from bayes_reopen.data.counts import Counts
from bayes_reopen.data.policies import Spell, policy_names


@dataclass(frozen=True, eq=False)
class RegionSet:
    """Made by `load_set`. By default a fit takes the `usual` policies, and begins on `start`."""

    name: str
    regions: tuple[Counts, ...]
    source: str
    policies: tuple[Spell, ...] = ()
    usual: tuple[str, ...] = ()
    start: dt.date | None = None

    def __repr__(self) -> str:
        policies = ", ".join(policy_names(self.policies)) or "no policies"
        return f"<{self.name}: {counted(len(self.regions), 'region')}; {policies}>"
