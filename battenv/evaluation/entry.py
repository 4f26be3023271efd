"""What a user may say about an agent, beside handing it over."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral
from typing import Self

from ..errors import InputError, unknown_name
from ..parameters import check_integer

TRACKS = ("plain", "assisted")


def check_track(track: str | None) -> str | None:
    if track is not None and track not in TRACKS:
        raise unknown_name("track", track, TRACKS)
    return track


@dataclass(frozen=True, eq=False)
class Entry:
    """A method for a leaderboard, from any library: one row, over its training seeds.

    Args:
        policy: An agent as `evaluate` takes it, or a list with one for each training seed.
        name: What the row is called.
        wrappers: What the policy acts through, outside any wrappers of the board's environment:
            a function that wraps an environment, a list of those (innermost first), or a wrapped
            environment, whose fitted statistics are then used.
        seeds: The training seed of each policy. By default, a Stable-Baselines3 model's own.
        steps: The steps that each learned from. By default, a Stable-Baselines3 model's own.
        help: A short phrase for each aid beyond the task's own episodes and reward, such as
            "reward shaping".
        track: `plain` if it learned from the task as `gym.make` gives it, with its own reward,
            standard normalisation and one setting for all tasks, and this is its last policy.
            Otherwise `assisted`, which any `help` implies.

    Raises:
        InputError: If `seeds` and the policies differ in number, or a value is of the wrong kind.
    """

    policy: object
    name: str | None = None
    _: KW_ONLY
    wrappers: object = None
    seeds: int | Sequence[int] | None = None
    steps: int | None = None
    help: str | Sequence[str] = ()
    track: str | None = None

    def __post_init__(self) -> None:
        if not self.policies:
            raise InputError("an entry's policy must not be an empty list")
        if self.seeds is not None and len(self.each_seed) != len(self.policies):
            raise InputError(
                f"seeds must list one training seed for each of the {len(self.policies)} policies, "
                f"got {self.seeds}"
            )
        if check_track(self.track) == "plain" and self.aids:
            raise InputError(f"track cannot be plain with help ({', '.join(self.aids)})")
        if self.steps is not None:
            object.__setattr__(self, "steps", check_integer("steps", self.steps, at_least=0))
        for label, text in [("name", self.name or ""), *(("help", each) for each in self.aids)]:
            if not isinstance(text, str) or not text.isprintable():
                raise InputError(f"{label} must be one line of text, got {text!r}")

    @property
    def policies(self) -> list[object]:
        return list(self.policy) if isinstance(self.policy, list | tuple) else [self.policy]

    @property
    def each_seed(self) -> list[int | None]:
        if self.seeds is None:
            return [None] * len(self.policies)
        seeds = [self.seeds] if isinstance(self.seeds, int | Integral) else self.seeds
        return [check_integer("seeds", seed, at_least=0) for seed in seeds]

    @property
    def aids(self) -> tuple[str, ...]:
        return (self.help,) if isinstance(self.help, str) else tuple(self.help)

    def split(self) -> list[Self]:
        """An entry for each of the policies."""
        pairs = zip(self.policies, self.each_seed, strict=True)
        return [replace(self, policy=policy, seeds=seed) for policy, seed in pairs]
