"""Codec 13: the questions of the labels codec, weighed by a sum of scores (masks.md)."""

from collections import defaultdict
from dataclasses import dataclass

from . import labels
from .conventions import Array, Block

SUBSTREAMS = ["decisions"]

VIEWS = [0x260034222E141200, 0x18180C0808000C00, 0x00000010102A2C02, 0x0000000408001800]


@dataclass
class Slot:
    score: int = 0
    rate: int = 3000

    def learn(self, error: int) -> None:
        """[MSK-3]"""
        moved = self.score + (((self.rate + 100) * error + 2**10) >> 11)
        self.score = min(max(moved, 1 - 2**18), 2**18 - 1)
        self.rate -= self.rate * abs(error) >> 18


class Scores(labels.Model):
    quiet_places, reach = 0x00001C081C001C04, 1  # [MSK-4]

    def __init__(self, decoder: labels.RangeDecoder) -> None:
        super().__init__(decoder)
        self.tables: list[defaultdict[int, Slot]] = [defaultdict(Slot) for _ in VIEWS]

    def weigh(self, contexts: list[labels.Context]) -> bool:
        """[MSK-2] [MSK-6]"""
        slots = [
            table[(pattern * 0x9E3779B97F4A7C15 + salt * 0xD1B54A32D192ED03) % 2**64 >> 51]
            for table, (pattern, salt) in zip(self.tables, contexts, strict=True)
        ]
        grade = sum(slot.score for slot in slots) >> 11
        chance = labels.chance_of(8 * grade + 4)
        yes = self.decoder.decide(chance)
        for slot in slots:
            slot.learn(65536 * yes - chance)
        return yes

    def guess(self, pattern: int, label: int, first: int, turn: int) -> bool:
        """[MSK-5]"""
        salt = turn + 8 * (label == 0) + 16 * (first == 0)
        return self.weigh([(pattern & view, salt) for view in VIEWS])


def decode(block: Block) -> Array:
    """[MSK-1]"""
    return labels.decode(block, Scores)
