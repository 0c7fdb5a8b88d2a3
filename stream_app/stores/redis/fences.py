"""A partition's *fence* says who may write it, and which checkpoints Redis holds of it."""

from typing import NamedTuple

_OWNERS_KEPT = 4


class Tenure(NamedTuple):
    """`serial` counts the partition's checkpoints and changes of owner, through all tenures."""

    owner: str
    serial: int
    step: int = 0
    """How far the next checkpoint has come, if it takes several transactions."""


class Fence(NamedTuple):
    """The last few tenures, the latest first. A partition that never had an owner has none."""

    tenures: tuple[Tenure, ...]

    @classmethod
    def parse(cls, stored: bytes | None) -> "Fence":
        entries = (entry.split(":") for entry in (stored or b"").decode().split())
        return cls(tuple(Tenure(owner, *map(int, numbers)) for owner, *numbers in entries))

    def dump(self) -> str:
        return " ".join(":".join(map(str, tenure)) for tenure in self.tenures)

    @property
    def latest(self) -> Tenure:
        return self.tenures[0] if self.tenures else Tenure("", 0)

    def taken_by(self, owner: str) -> "Fence":
        return Fence((Tenure(owner, self.latest.serial + 1), *self.tenures)[:_OWNERS_KEPT])

    def at(self, serial: int, step: int = 0) -> "Fence":
        return Fence((Tenure(self.latest.owner, serial, step), *self.tenures[1:]))

    def follows(self, earlier: "Fence") -> bool:
        """Whether no checkpoint has been lost since, though a new owner may have written more."""
        owner, serial, _ = earlier.latest
        for tenure in self.tenures:
            if tenure.owner == owner:
                return tenure.serial >= serial
        forgotten = len(self.tenures) == _OWNERS_KEPT and serial < self.tenures[-1].serial
        return forgotten or not earlier.tenures
