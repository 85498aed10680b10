"""The one training loop."""

from collections.abc import Callable, Iterable

import numpy as np
import torch
from torch import Tensor, nn


def fit(module: nn.Module, steps: int, loss_of_batch: Callable[[], Tensor], undecayed: Iterable[Tensor] = ()) -> None:
    """AdamW, with a short rise and a long fall of the learning rate."""
    groups = [{"params": module.parameters(), "weight_decay": 0.05}, {"params": list(undecayed), "weight_decay": 0}]
    optimiser = torch.optim.AdamW(groups, betas=(0.9, 0.98), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, 3e-3, steps, pct_start=0.06, anneal_strategy="linear", cycle_momentum=False
    )
    recent = []
    for step in range(1, steps + 1):
        optimiser.zero_grad()
        loss = loss_of_batch()
        loss.backward()
        optimiser.step()
        schedule.step()
        recent.append(loss.item())
        if step % (steps // 12) == 0:
            print(f"step {step} of {steps}: loss {np.mean(recent[-steps // 12 :]):.3f}", flush=True)
    module.eval()
