"""Every feature that a model's card may name, and the row that a list of names makes."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.errors import EcgmonError
from ecgmon.dsp.features.views import Group, View

# Each has GROUPS. Feature names are unique within a scope.
_MODULES = ("irregularity", "atrial", "waveform", "rhythm", "papers")


@cache
def groups(scope: str) -> dict[str, Group]:
    modules = [import_module(f"{__package__}.{name}") for name in _MODULES]
    return {g.name: g for module in modules for g in module.GROUPS if g.scope == scope}


def features_of(scope: str, *group_names: str) -> list[str]:
    return [feature for name in group_names for feature in groups(scope)[name].features]


def values(group: Group, view: View) -> Singles:
    """A group's features, computed once however many models ask."""
    row = view.computed.get(group.name)
    if row is None:
        row = view.computed[group.name] = group.compute(view)
    return row


class Extractor:
    """Makes the row of the named features from a view, computing only the groups it needs."""

    def __init__(self, scope: str, features: Sequence[str]) -> None:
        wanted = set(features)
        self.scope = scope
        self.features = list(features)
        self._groups = [g for g in groups(scope).values() if wanted.intersection(g.features)]
        offered = [feature for group in self._groups for feature in group.features]
        place = {feature: index for index, feature in enumerate(offered)}
        if unknown := [feature for feature in features if feature not in place]:
            raise EcgmonError(f"this ecgmon has no {scope} feature {unknown[0]!r}")
        self._order = None if offered == self.features else np.array([place[f] for f in features])

    @property
    def versions(self) -> dict[str, int]:
        return {group.name: group.version for group in self._groups}

    def check_versions(self, versions: Mapping[str, int]) -> None:
        for name, version in self.versions.items():
            if versions.get(name) != version:
                raise EcgmonError(
                    f"it was trained on version {versions.get(name)} of the {name} features, "
                    f"and this ecgmon computes version {version}"
                )

    def __call__(self, view: View) -> Singles:
        parts = [values(group, view) for group in self._groups]
        row = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return row if self._order is None else row[self._order]
