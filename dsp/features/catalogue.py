"""Every feature that a model's card may name, and the row that a list of names makes."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Ints, Singles
from ecgmon.dsp.errors import EcgmonError
from ecgmon.dsp.features.views import Group, View

# Each has GROUPS. Feature names are unique within a scope.
_MODULES = (
    "irregularity",
    "atrial",
    "atrial_window",
    "beat",
    "sinus_timing",
    "strip",
    "rhythm",
    "papers",
)


@cache
def groups(scope: str) -> dict[str, Group]:
    """List the feature groups of one kind of view.

    Args:
        scope: The `scope` of a view class, such as "beat" or "rr_window".

    Returns:
        The groups by name; none for an unknown scope.
    """
    modules = [import_module(f"{__package__}.{name}") for name in _MODULES]
    every_group = (group for module in modules for group in module.GROUPS)
    return {group.name: group for group in every_group if group.scope == scope}


def features_of(scope: str, *group_names: str) -> list[str]:
    """List the features of some groups.

    Args:
        scope: The kind of view that the groups read.
        *group_names: Keys of `groups(scope)`.

    Returns:
        The features' names, group after group.

    Example:
        >>> features_of("rr_window", "jitter")
        ['j1', 'j2', 'j3', 'j4']
    """
    return [feature for name in group_names for feature in groups(scope)[name].features]


def group_values(group: Group, view: View) -> Singles:
    """A group's features, computed once for a view however many models ask."""
    row = view.computed.get(group.name)
    if row is None:
        row = view.computed[group.name] = group.compute(view)
    return row


class _GroupColumns(NamedTuple):
    """Which of a group's features a row takes, and where they go in it."""

    group: Group
    columns: slice | Ints  # a slice where possible, since that is quicker
    chosen: Ints | None  # None for all of them, in their own order


def _columns_of(group: Group, features: list[str]) -> _GroupColumns:
    index_of = {feature: index for index, feature in enumerate(group.features)}
    columns = [column for column, feature in enumerate(features) if feature in index_of]
    chosen = [index_of[features[column]] for column in columns]
    contiguous = columns[-1] - columns[0] == len(columns) - 1
    return _GroupColumns(
        group,
        slice(columns[0], columns[-1] + 1) if contiguous else np.array(columns),
        None if chosen == list(index_of.values()) else np.array(chosen),
    )


class Extractor:
    """Makes the row of the named features from a view, computing only the groups it needs.

    Args:
        scope: The kind of view that it will be called with.
        features: The names of the row's features, in order.

    Raises:
        EcgmonError: The scope has no feature of one of the names.

    Example:
        >>> from ecgmon.dsp.beats.beat_log import BEAT_ROW
        >>> from ecgmon.dsp.features.views import RrView
        >>> beats = np.zeros(30, BEAT_ROW)
        >>> beats["rr_s"] = [0.75, 1.25] * 15
        >>> extract = Extractor("rr_window", ["j2", "j1"])
        >>> extract(RrView(start_s=0, end_s=30, beats=beats, leads=0)).tolist()
        [0.5, 500.0]
    """

    def __init__(self, scope: str, features: Sequence[str]) -> None:
        wanted = set(features)
        self.scope = scope
        self.features = list(features)
        self._groups = [g for g in groups(scope).values() if wanted.intersection(g.features)]
        offered = {feature for group in self._groups for feature in group.features}
        if unknown := [feature for feature in features if feature not in offered]:
            raise EcgmonError(f"this ecgmon has no {scope} feature {unknown[0]!r}")
        self._layout = [_columns_of(group, self.features) for group in self._groups]

    @property
    def versions(self) -> dict[str, int]:
        """The version of each group that it uses, for a model's card."""
        return {group.name: group.version for group in self._groups}

    def check_versions(self, versions: Mapping[str, int]) -> None:
        """Make sure that a model learned from the features as they are computed now.

        Args:
            versions: The `feature_versions` of the model's card.

        Raises:
            EcgmonError: A group has another version. The message calls the model "it".
        """
        for name, version in self.versions.items():
            if versions.get(name) != version:
                raise EcgmonError(
                    f"it was trained on version {versions.get(name)} of the {name} features, "
                    f"and this ecgmon computes version {version}"
                )

    def __call__(self, view: View) -> Singles:
        """Return the view's features as a new array."""
        row = np.empty(len(self.features), np.float32)
        for group, columns, chosen in self._layout:
            values = group_values(group, view)
            row[columns] = values if chosen is None else values[chosen]
        return row
