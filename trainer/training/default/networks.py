"""The conditional generators and discriminators, one of each for every member of a stack."""

import torch
from torch import Tensor, nn

from edge_agent.conditional.context import CONTEXT_SIZE
from edge_agent.conditional.deviation import LATENT_REACH
from trainer.training.networks import StackedMLP

HIDDEN = 24
# Makes the logistic quantile function pass through 1 at the 84 % quantile, as the normal one does.
_LOGISTIC_SCALE = 0.6


class Generator(nn.Module):
    """The linear forecast's error, in scales: a centre, plus a rising function of the latent.

    The context sets the centre, the spread, and the weight of each tail. Since the output rises with the
    latent, the latent that matches a reading is that reading's quantile.
    """

    def __init__(self, members: int, rng: torch.Generator) -> None:
        super().__init__()
        self.trunk = StackedMLP(members, (CONTEXT_SIZE, HIDDEN, 4), rng)
        with torch.no_grad():  # Start as the linear forecast with an even spread.
            for tensor in self.trunk.layers[-1].parameters():
                tensor.zero_()

    def forward(self, latents: Tensor, context: Tensor) -> Tensor:
        """``latents`` (members, n, 1), with a ``context`` for each or one for all."""
        centre, log_spread, lower, upper = self.trunk(context).split(1, dim=2)
        logit = _LOGISTIC_SCALE * torch.log((1 + LATENT_REACH * latents) / (1 - LATENT_REACH * latents))
        # Each tail's power of the logit runs from light (-0.1) to heavy (0.3); it keeps rising throughout.
        bend = torch.where(logit < 0, lower, upper).sub(1).sigmoid() * 0.4 - 0.1
        spread = (2 * torch.tanh(log_spread / 2)).exp()
        return centre + spread * logit * ((1 + logit * logit) / 2).pow(bend)  # type: ignore[no-any-return]


class Discriminator(nn.Module):
    def __init__(self, members: int, rng: torch.Generator) -> None:
        super().__init__()
        self.body = StackedMLP(members, (2 + CONTEXT_SIZE, HIDDEN, 1), rng)

    def forward(self, errors: Tensor, context: Tensor) -> Tensor:
        """Logits that ``errors`` (members, n, 1) are real."""
        limited = errors.clamp(-8, 8)
        return self.body(limited, limited.abs(), context)  # type: ignore[no-any-return]
