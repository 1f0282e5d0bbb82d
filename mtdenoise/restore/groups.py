"""A recipe for each group of parts, with what its frames and the other bands say of its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mtdenoise.core.arrays.layout import Part
from mtdenoise.core.blocks.runner import Runner
from .choosing import Chooser
from .inputs import Input
from .noise import series
from .noise.description import Noise
from .noise.estimate import Measurement
from .noise.survey import Survey
from .recipe import Recipe

ByFrame = dict[tuple[int, ...], Recipe]
"""By the origin of a part."""


class Chosen(NamedTuple):
    """`quieter` has the frames whose noise is plainly less than that of the `recipe`."""

    recipe: Recipe
    quieter: ByFrame


@dataclass(frozen=True, eq=False)
class Groups:
    """Chooses for the groups of an `image`. `first` is of the first, and may have been begun."""

    image: Input
    chooser: Chooser
    first: Measurement
    runner: Runner

    @property
    def _noise_is_own(self) -> bool:
        """Whether the level is to be found in the picture itself."""
        settings = self.chooser.settings
        return not (self.image.noise_from or settings.states_lambdas) and settings.sigma is None

    def choose(self, group: tuple[list[Part], list[Part], Noise | None]) -> Chosen:
        """For our parts, with their match in any `noise_from`, and their noise if it is known."""
        (ours, theirs, known), other, chooser = group, self.image.noise_from, self.chooser
        own = self._survey(ours)
        if known:
            return Chosen(chooser.recipe(own, known), {})
        measured = Survey(other.samples, other.layout, theirs) if other else own
        judged = self._measurement(measured)
        frames = self._frames(own)
        if frames is None:
            return Chosen(chooser.recipe(own, judged.noise, measured), {})

        are_slices = chooser.settings.planes and self.image.stated.size("Z", self.image.shape) > 1
        are_repeats = chooser.settings.noise == "auto" and not are_slices
        found = series.of_frames(judged, frames, are_repeats)
        if frames is not own:
            return Chosen(chooser.recipe(own, series.as_volume(found, own)), {})
        noisiest, *others = (chooser.recipe(*each) for each in found)
        pairs = zip(found[1:], others, strict=True)
        return Chosen(noisiest, {p.origin: r for each, r in pairs for p in each.survey.parts})

    def by_repeats(self, groups: list[list[Part]]) -> Sequence[Noise | None]:
        """For each group, its noise, if they are many bands of one scene and that shows more."""
        is_open = self._noise_is_own and self.chooser.settings.noise == "auto"
        has_frames = len(groups[0]) >= series.FEWEST_FRAMES and self._may_part_frames
        are_alike = len({group[0].channels for group in groups}) == 1
        if not is_open or has_frames or not are_alike:
            return [None] * len(groups)
        bands = Survey(self.image.samples, self.image.layout, [group[0] for group in groups])
        return series.of_bands(self._measurement(bands))

    @property
    def _may_part_frames(self) -> bool:
        """Channels that are joined have one recipe for all their frames."""
        return self._noise_is_own and not self.chooser.settings.across_channels

    def _survey(self, ours: list[Part]) -> Survey:
        own = self.first.survey
        if ours != own.parts:
            own = Survey(own.source, self.image.layout, ours)
        # It may have met nothing but fill, which would then pass for the picture's own value.
        return own if own.span.bulk else own.closer() or own

    def _measurement(self, survey: Survey) -> Measurement:
        is_first = survey is self.first.survey
        return self.first if is_first else self.chooser.measurement(survey, self.runner.map)

    def _frames(self, own: Survey) -> Survey | None:
        """The frames of a group, each as a part of its own, if it has several."""
        if not self._may_part_frames:
            return None
        time = self.image.smoothed_time
        if time is None:
            return own if len(own.parts) > 1 else None
        if len(own.parts) > 1:
            return None
        (part,), apart = own.parts, replace(own.layout, axes=own.layout.axes.replace("Z", "T"))
        frames = [
            replace(part, origin=(*part.origin[:time], frame, *part.origin[time + 1 :]))
            for frame in range(self.image.shape[time])
        ]
        return Survey(own.source, apart, frames)
