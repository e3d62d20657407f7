"""`tune` on a real training loop: a CNN's architecture and learning rate."""

from typing import Any

from vcbpso_torch.tuning import Float, Space, tune

from . import digits


def main() -> None:
    training, validation, held_out = digits.splits(0)

    def validation_loss(params: dict[str, Any]) -> float:
        return digits.loss(digits.trained_cnn(training, 0, epochs=3, **params), validation).item()

    space = Space(channels=[4, 8, 16, 24], depth=(1, 3), rate=Float(1e-4, 0.3, log=True, bits=5))
    result = tune(validation_loss, space, budget=30, seed=0, progress=True)
    print(result.trials.sort_values("value").head())
    best = digits.trained_cnn(training, 0, epochs=3, **result.best_params)
    print(f"{result.best_params}: held-out loss {digits.loss(best, held_out).item():.3f}")


if __name__ == "__main__":
    main()
