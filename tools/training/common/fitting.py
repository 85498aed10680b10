"""The training loop and the optimisers that all the networks share."""

import functools
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import torch
from pytorch_optimizer import SOAP
from torch import Tensor, nn

Optimiser = Callable[..., torch.optim.Optimizer]

# The learning rates, like the weight decay and the schedule in `fit`, were set by hand.
ADAM_OPTIMISER: Optimiser = functools.partial(torch.optim.AdamW, lr=3e-3, fused=True)
# SOAP suits the heads, whose inputs are strongly correlated: it needs far fewer steps, though each costs more.
SOAP_OPTIMISER: Optimiser = functools.partial(SOAP, lr=4e-3, precondition_frequency=40, max_precondition_dim=900)

_REPORTS = 12


def mixed_precision() -> torch.autocast:
    """Return a context in which matrix products use bfloat16, if this processor computes it faster."""
    return torch.autocast("cpu", torch.bfloat16, enabled=bool(torch.cpu.get_capabilities().get("avx512_bf16")))


def fit(
    module: nn.Module,
    steps: int,
    loss_of_batch: Callable[[], Tensor],
    undecayed: Iterable[Tensor] = (),
    make_optimiser: Optimiser = ADAM_OPTIMISER,
    checkpoint: Path | None = None,
) -> None:
    """Train the module with a short linear warm-up of the learning rate and a long linear decay.

    With a `checkpoint` file, a run that was cut short resumes. Its batches must then use only PyTorch's randomness.
    """
    groups = [{"params": module.parameters(), "weight_decay": 0.05}, {"params": list(undecayed), "weight_decay": 0}]
    optimiser = make_optimiser(groups, betas=(0.9, 0.98))
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, optimiser.defaults["lr"], steps, pct_start=0.06, anneal_strategy="linear", cycle_momentum=False
    )
    recent, stateful = [], (module, optimiser, schedule)
    if checkpoint and checkpoint.exists():
        *states, random_state = torch.load(checkpoint, weights_only=False)
        for part, state in zip(stateful, states, strict=True):
            part.load_state_dict(state)
        torch.set_rng_state(random_state)
    for step in range(schedule.last_epoch + 1, steps + 1):
        optimiser.zero_grad()
        loss = loss_of_batch()
        loss.backward()
        optimiser.step()
        schedule.step()
        recent.append(loss.item())
        if step % (steps // _REPORTS) == 0:
            print(f"{type(module).__name__}, step {step} of {steps}: loss {np.mean(recent):.3f}", flush=True)
            recent.clear()
            if checkpoint:
                partial = checkpoint.with_suffix(".partial")
                torch.save([*(part.state_dict() for part in stateful), torch.get_rng_state()], partial)
                partial.replace(checkpoint)
    module.eval()
