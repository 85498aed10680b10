"""A contrastive loss under which a frame tells its phoneme in context from its minimal pairs, whoever speaks."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from kwsd.recipes.pronounce import PHONEMES

# These were set by hand.
_HARD_NEGATIVES = 3  # for each frame; each has the same neighbours around another phoneme
_HARD_NEGATIVE_BIAS = 3.0  # Each hard negative stands for many, and this is the logarithm of their number.

_VOWELS = torch.tensor([phone[0] in "AEIOU" for phone in PHONEMES])


class PhoneticLoss(nn.Module):
    """Learns a key, which is a unit vector, for each position in each phoneme between each pair of neighbours."""

    def __init__(self, size: int) -> None:
        super().__init__()
        # One table is for a phoneme's start and one for its end, and positions between them are interpolated.
        self.tables = nn.Parameter(torch.randn(2, 3, len(PHONEMES), size) * 0.3)
        self.mixer = nn.Linear(size, size)

    def forward(self, queries: Tensor, phones: Tensor, positions: Tensor) -> Tensor:
        """Each query must pick its own key among the batch's keys and its hard negatives. `phones` is (frames, 3)."""
        pause = phones[:, 1] == 0
        phones, positions = phones * ~pause[:, None], positions * ~pause
        negatives = phones[:, None].repeat(1, _HARD_NEGATIVES, 1)
        for kind in (_VOWELS[phones[:, 1]], ~_VOWELS[phones[:, 1]] & ~pause):
            pool = phones[kind, 1]
            negatives[kind, :, 1] = pool[torch.randint(max(len(pool), 1), (len(pool), _HARD_NEGATIVES))]
        negative_logits = (self._keys(negatives, positions[:, None]) * queries[:, None]).sum(2) + _HARD_NEGATIVE_BIAS
        negative_logits = negative_logits.masked_fill(negatives[:, :, 1] == phones[:, None, 1], -1e4)
        logits = torch.cat([queries @ self._keys(phones, positions).T, negative_logits], 1)
        return functional.cross_entropy(logits, torch.arange(len(queries)))

    def _keys(self, phones: Tensor, position: Tensor) -> Tensor:
        chosen = functional.one_hot(phones, len(PHONEMES)).flatten(-2).float()
        early, late = (chosen @ table.flatten(0, 1) for table in self.tables)
        x = torch.lerp(early, late, position[..., None])
        return functional.normalize(x + self.mixer(x.relu()), dim=-1)
