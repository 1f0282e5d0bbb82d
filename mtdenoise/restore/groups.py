"""The parts of an array, gathered into the groups that share a measurement of the noise."""

from collections import defaultdict

from ..arrays.layout import Layout, Part, parts

Group = tuple[int, ...] | None


def grouped(layout: Layout, shape: tuple[int, ...], couple: bool) -> dict[Group, list[Part]]:
    groups: dict[Group, list[Part]] = defaultdict(list)
    for part in parts(layout, shape, couple):
        if part.group is not None:
            groups[part.group].append(part)
    return dict(groups)
