"""What stands in the place of a dropped module."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from torch import Tensor, nn

OutputSource = int | str | None  # an argument's place or keyword, or None for a result that is None


class Bypass(nn.Module):
    """Hands back its input, for a module that has more arguments or results than `nn.Identity`.

    Users' pickles name this class.
    """

    def __init__(self, sources: Sequence[OutputSource], container: type | None) -> None:
        super().__init__()
        self.sources = tuple(sources)
        self.container = container  # tuple or list, or None for one bare result

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        arguments = _arguments(args, kwargs)
        results = [arguments.get(source) for source in self.sources]
        return results[0] if self.container is None else self.container(results)


@contextmanager
def finding_bypasses(model: nn.Module, names: Sequence[str]) -> Iterator[dict[str, nn.Module]]:
    """Gives a stand-in for each of these modules, which suits it once the model has run inside."""
    bypasses: dict[str, nn.Module] = {name: nn.Identity() for name in names}

    def note(name: str, module: nn.Module, args: Any, kwargs: Any, output: Any) -> None:
        bypasses[name] = _bypass(name, _arguments(args, kwargs), output)

    with ExitStack() as hooks:
        for name in names:
            hooks.enter_context(model.get_submodule(name).register_forward_hook(partial(note, name), with_kwargs=True))
        yield bypasses


def _arguments(args: Sequence[Any], kwargs: Mapping[str, Any]) -> dict[OutputSource, Any]:
    arguments: dict[OutputSource, Any] = dict(enumerate(args))
    arguments.update(kwargs.items())
    return arguments


def _bypass(name: str, arguments: Mapping[OutputSource, Any], output: Any) -> nn.Module:
    """Each result is the first argument of its shape that no earlier result took."""
    is_sequence = isinstance(output, tuple | list) and len(output) > 0
    results = output if is_sequence else [output]
    unused = {source: _shape(value) for source, value in arguments.items() if _shape(value) is not None}
    sources = []
    for result in results:
        source = next((source for source, shape in unused.items() if shape == _shape(result)), None)
        unused.pop(source, None)
        sources.append(source)

    if sources[0] is None:
        given = _shape(results[0]) or f"a {type(output).__name__}"
        raise ValueError(
            f"{name!r} cannot be dropped: it returns {given}, and gets no tensor of that shape to pass on. "
            "Give a module in place of None"
        )
    if not is_sequence:
        return nn.Identity() if list(arguments) == [0] else Bypass(sources, None)
    return Bypass(sources, list if isinstance(output, list) else tuple)


def _shape(value: Any) -> list[int] | None:
    if not isinstance(value, Tensor):
        return None
    return [value.size(0), -1, value.size(-1)] if value.is_nested else list(value.shape)
