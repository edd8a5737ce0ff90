"""The results of one contest as a table, targets and losses."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from benchmarks.constants import Floats
from benchmarks.contest import AS_IT_COMES, TUNED, TURN_SECONDS, Contest, Result, contenders, race
from benchmarks.findings import Target, figure, ratio, table


@dataclass(frozen=True)
class Standings:
    results: dict[str, Result]
    outputs: dict[str, Floats]
    notes: list[str]
    allowed: float

    @property
    def peers(self) -> list[str]:
        return [name for name in self.results if name not in (TUNED, AS_IT_COMES)]

    def lead(self, peer: str, ours: str = TUNED) -> float:
        return self.results[peer].microseconds / self.results[ours].microseconds

    def target(self, work: str, least: float, rivals: Iterable[str], label: str = "") -> Target:
        """Against the quickest of the rivals."""
        rivals = list(rivals)
        wanted = f"{least:g}× {label or rivals[0]}"
        if not (present := [name for name in rivals if name in self.results]):
            return Target(work, wanted, "not installed", None)
        peer = min(present, key=self.lead)
        measured = f"{ratio(self.lead(peer))} ({ratio(self.lead(peer, AS_IT_COMES))} at our defaults)"
        if label:
            measured += f" against {peer}"
        if not (accurate := self.results[TUNED].error <= self.allowed):
            measured += ", but we are not accurate enough"
        return Target(work, wanted, measured, self.lead(peer) >= least and accurate)

    def table(self, unit: str, heading: str, accuracy: Callable[[float], str]) -> str:
        headings = (
            "Contender",
            "Setting",
            f"µs a {unit}",
            "Relative to ours",
            heading,
            "Compile, s",
            "Timed on",
        )
        rows = [
            (
                f"**{r.name}**" if r.name == TUNED else r.name,
                ", ".join(f"{name} {value}" for name, value in r.setting.items()),
                figure(r.microseconds),
                ratio(self.lead(r.name)),
                accuracy(r.error),
                f"{r.compile_seconds:.1f}" if r.compile_seconds else "none",
                f"{r.count:,}",
            )
            for r in sorted(self.results.values(), key=lambda r: r.microseconds)
        ]
        return table(headings, rows)

    def losses(self, work: str) -> list[str]:
        found = []
        for ours, when in (
            (TUNED, "at equal accuracy"),
            (AS_IT_COMES, "than our defaults"),
        ):
            quicker = [f"{p} ({ratio(1 / self.lead(p, ours))})" for p in self.peers if self.lead(p, ours) < 1]
            if quicker:
                found.append(f"{work}, quicker {when}: {'; '.join(quicker)}.")
        own = self.results[TUNED].compile_seconds
        if sooner := [peer for peer in self.peers if self.results[peer].compile_seconds < own]:
            found.append(f"{work}, ready sooner than our {own:.1f} s on an empty cache: {'; '.join(sooner)}.")
        return found


def hold(workload: str, contest: Contest, keep_outputs: bool = False) -> Standings:
    notes: list[str] = []
    entries = [contest.enter(contender) for contender in contenders(workload, notes)]
    results = {result.name: result for result in race(entries, 0.0 if contest.quick else TURN_SECONDS)}
    outputs = {entry.result.name: entry.outputs for entry in entries if keep_outputs}
    results[AS_IT_COMES] = replace(results[AS_IT_COMES], compile_seconds=results[TUNED].compile_seconds)
    return Standings(results, outputs, notes, contest.allowed)
