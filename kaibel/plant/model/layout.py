"""The column as numbered stages joined by streams, and the flows that follow from that."""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import casadi as ca

from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.process import Outlet
from kaibel.plant.thermodynamics.vle import Expression


class Stream(NamedTuple):
    target: int | str
    """A stage, or a product's name."""
    split: str | None = None
    is_rest: bool = False

    def share(self, splits: Mapping[str, Expression]) -> Expression:
        """This stream's fraction of what leaves its source."""
        if self.split is None:
            return 1.0
        return 1 - splits[self.split] if self.is_rest else splits[self.split]


class Layout:
    """Stage 0 is the condenser, and the last stage the reboiler."""

    def __init__(self, rig: Rig) -> None:
        self.ranges = rig.column.stage_ranges()
        self.reboiler = rig.column.reboiler_stage
        self.count = self.reboiler + 1
        self.feed_liquid_stage = self.ranges[rig.feed.liquid_to][0]
        self.feed_vapour_stage = self.ranges[rig.feed.vapour_to][-1]
        self.liquid = self._streams(rig.column.liquid_outlets(), downwards=True)
        self.vapour = self._streams(rig.column.vapour_outlets(), downwards=False)
        self.bottom_product = rig.column.reboiler.product
        drawn = {s.target: stage for stage, streams in self.liquid.items() for s in streams}
        self.product_stages = {name: drawn.get(name, self.reboiler) for name in rig.products}

    def _streams(self, outlets: Mapping[str, Outlet], downwards: bool) -> dict[int, list[Stream]]:
        """The streams leaving each stage, with every stage listed before those that it feeds."""
        paths = {name: r if downwards else r[::-1] for name, r in self.ranges.items()}
        entries: dict[str, int | str] = {name: path[0] for name, path in paths.items()}
        targets_first = TopologicalSorter({name: out.targets for name, out in outlets.items()})
        streams: dict[int, list[Stream]] = {}
        for name in reversed([n for n in targets_first.static_order() if n in outlets]):
            outlet = outlets[name]
            streams |= {stage: [Stream(onward)] for stage, onward in pairwise(paths[name])}
            leaving = [Stream(entries[outlet.to], outlet.split, is_rest=True)]
            if outlet.split_to is not None:
                leaving.append(Stream(entries.get(outlet.split_to, outlet.split_to), outlet.split))
            streams[paths[name][-1]] = leaving
        return streams

    def branches(self, split: str) -> tuple[list[int], list[int]]:
        """The stages that only this vapour split's share passes, and those of only the rest."""
        rest, share = next(s for s in self.vapour.values() if s[0].split == split)
        reached = [{share.target}, {rest.target}]
        for stages in reached:
            for stage, streams in self.vapour.items():
                if stage in stages:
                    stages.update(stream.target for stream in streams)
        own = [reached[0] - reached[1], reached[1] - reached[0]]
        return sorted(map(int, own[0])), sorted(map(int, own[1]))

    def height(self) -> int:
        """The number of stages on the vapour's longest way from the reboiler to the condenser."""
        above = {0: 0}
        for stage, streams in reversed(self.vapour.items()):
            above[stage] = 1 + max(above[int(stream.target)] for stream in streams)
        return above[self.reboiler]

    def vapour_flows(
        self,
        boilup: Expression,
        feed_vapour: Expression,
        splits: Mapping[str, Expression],
        condensing: Sequence[Expression],
    ) -> tuple[list[Expression], list[Expression]]:
        """The vapour entering and leaving each stage.

        Molar flows are constant, except for what heat loss condenses on a stage (`condensing`).
        """
        entering: list[Expression] = [0.0] * self.count
        leaving: list[Expression] = [0.0] * self.count
        entering[self.feed_vapour_stage] = feed_vapour
        for stage, streams in self.vapour.items():
            is_reboiler = stage == self.reboiler
            flow = boilup if is_reboiler else ca.fmax(entering[stage] - condensing[stage], 0.0)
            leaving[stage] = flow
            for stream in streams:
                entering[int(stream.target)] += stream.share(splits) * flow
        return entering, leaving

    def settled_flows(
        self,
        boilup: float,
        feed: float,
        q: float,
        splits: Mapping[str, float],
        condensing: Sequence[float],
    ) -> tuple[list[float], list[float]]:
        """The liquid and the vapour leaving each stage at steady state.

        The reboiler's liquid is the bottom product; it is negative if the funnels draw too much.
        """
        entering, vapour = self.vapour_flows(boilup, (1 - q) * feed, splits, condensing)
        liquid = [arrived - left for arrived, left in zip(entering, vapour, strict=True)]
        liquid[self.feed_liquid_stage] += q * feed
        for stage, streams in self.liquid.items():
            for stream in streams:
                if isinstance(stream.target, int):
                    liquid[stream.target] += stream.share(splits) * liquid[stage]
        return liquid, vapour
