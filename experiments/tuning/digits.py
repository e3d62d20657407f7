"""Small CNNs on scikit-learn's digits."""

from collections.abc import Callable

import torch
from sklearn.datasets import load_digits
from torch import Tensor, nn

Split = tuple[Tensor, Tensor]


def splits(seed: int) -> tuple[Split, Split, Split]:
    """1,000 images to train on, 300 to search on, and 497 held out."""
    digits = load_digits()
    images, labels = torch.tensor(digits.images[:, None] / 16).float(), torch.tensor(digits.target)
    order = torch.randperm(len(labels), generator=torch.Generator().manual_seed(seed))
    training, search, held_out = ((images[part], labels[part]) for part in order.split([1000, 300, 497]))
    return training, search, held_out


def _block(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, stride, padding=1), nn.BatchNorm2d(outputs), nn.ReLU())


class ResidualNet(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.entries = nn.ModuleList([_block(1, width), _block(width, 2 * width, stride=2)])
        self.branches = nn.ModuleList(nn.Sequential(_block(n, n), _block(n, n)[:2]) for n in (width, 2 * width))
        self.out = nn.Linear(2 * width, 10)

    def forward(self, x: Tensor) -> Tensor:
        for entry, branch in zip(self.entries, self.branches, strict=True):
            x = entry(x)
            x = (x + branch(x)).relu()
        return self.out(x.mean((2, 3)))


def trained_cnn(
    data: Split, seed: int, channels: int = 16, depth: int = 2, rate: float = 0.01, epochs: int = 15
) -> nn.Module:
    def build() -> nn.Module:
        widths = [1, channels, *[2 * channels] * (depth - 1)]
        blocks = map(_block, widths, widths[1:])
        return nn.Sequential(*blocks, nn.MaxPool2d(2), nn.Flatten(), nn.Linear(16 * widths[-1], 10))

    return trained(build, data, seed, rate, epochs)


def trained(build: Callable[[], nn.Module], data: Split, seed: int, rate: float = 0.01, epochs: int = 15) -> nn.Module:
    torch.manual_seed(seed)
    model = build()
    optimiser = torch.optim.Adam(model.parameters(), rate)
    for _ in range(epochs):
        for batch in torch.randperm(len(data[0])).split(100):
            optimiser.zero_grad()
            loss(model, (data[0][batch], data[1][batch])).backward()
            optimiser.step()
    return model.eval()


def loss(model: nn.Module, batch: Split) -> Tensor:
    return nn.functional.cross_entropy(model(batch[0]), batch[1])
