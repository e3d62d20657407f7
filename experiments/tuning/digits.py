"""A small CNN on scikit-learn's digits."""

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


def trained_cnn(
    data: Split, seed: int, channels: int = 16, depth: int = 2, rate: float = 0.01, epochs: int = 15
) -> nn.Module:
    torch.manual_seed(seed)
    widths = [1, channels, *[2 * channels] * (depth - 1)]
    blocks = (
        (nn.Conv2d(a, b, 3, padding=1), nn.BatchNorm2d(b), nn.ReLU()) for a, b in zip(widths, widths[1:], strict=False)
    )
    layers = [layer for block in blocks for layer in block]
    model = nn.Sequential(*layers, nn.MaxPool2d(2), nn.Flatten(), nn.Linear(16 * widths[-1], 10))
    optimiser = torch.optim.Adam(model.parameters(), rate)
    for _ in range(epochs):
        for batch in torch.randperm(len(data[0])).split(100):
            optimiser.zero_grad()
            loss(model, (data[0][batch], data[1][batch])).backward()
            optimiser.step()
    return model.eval()


def loss(model: nn.Module, batch: Split) -> Tensor:
    return nn.functional.cross_entropy(model(batch[0]), batch[1])
