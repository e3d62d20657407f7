"""The settings of a swarm."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple, TypeVar, cast

from .._support.checks import one_of, one_of_any_case, real, switch, whole
from . import inertia
from .inertia import MAX_COEFFICIENT, Inertia
from .rng import MAX_ROUNDS
from .topologies import TOPOLOGIES
from .transfer import CORRECTED_NAMES, Transfer, is_v_shaped, parse_transfer
from .transfer_tables import TransferTable

PAPER_VMAX = 5.0
MAX_GRID = 1_000_000
_GridFunction = TypeVar("_GridFunction", bound=Callable[..., list["Config"]])


@dataclass(frozen=True)
class Config:
    """The settings of a binary PSO. The defaults are the paper's algorithm VCv3, with its best inertia weight.

    The settings from `repair` on are additions to the paper, and are all off by default.

    Attributes:
        transfer: the transfer function, in any case: the paper's "VT1"-"VT4", Mirjalili and Lewis's "V1"-"V4", the
            sigmoids "S1"-"S4", or a `Transfer`. "VCv1"-"VCv4" mean "VT1"-"VT4" with `corrected=True`.
        corrected: correct the velocity after a bit flips. The default is True, except for sigmoids, which have no
            correction. So `Config("VT1")` is the paper's VCv1, and the paper's VT1 needs `corrected=False`.
        w: the inertia weight: a number, a linear schedule as (first, last) or "1.2-0.99", or a function of the
            run's progress from 0 to 1.
        c1: the acceleration coefficient of the personal best.
        c2: the acceleration coefficient of the global best.
        particles: the swarm size.
        iterations: the number of iterations, so a run evaluates particles * (iterations + 1) candidates.
        clamp: the velocity limit (Vmax). By default it is 5 if uncorrected, and `math.inf` (none) if corrected.
        repair: make each knapsack solution feasible by greedy repair.
        accept_ties: let a position of equal value replace a personal or global best.
        mutation: bit-flip mutation; each bit also flips with probability mutation / n_bits.
        kick: flip one bit of a particle whose position equals its personal best or the global best.
        swap: the probability that a kick also flips a bit of the opposite value, which keeps the number of ones.
        topology: the neighbourhood topology: "global" (the whole swarm), "ring" (two neighbours) or "von_neumann"
            (four neighbours on a torus). A particle's neighbourhood includes the particle itself.

    Examples:
        >>> vc.Config("VT2", w=(1.0, 0.5), particles=30, kick=True).label
        'VCv2 w=1.0-0.5 particles=30 kick'
    """

    transfer: str | Transfer = "VT3"
    corrected: bool | None = None
    w: Inertia = (1.2, 0.99)
    c1: float = 2.0
    c2: float = 2.0
    particles: int = 20
    iterations: int = 1000
    _: KW_ONLY
    clamp: float | None = None
    repair: bool = False
    accept_ties: bool = False
    mutation: float = 0.0
    kick: bool = False
    swap: float = 0.0
    topology: str = "global"

    def __post_init__(self) -> None:
        choice = parse_transfer(self.transfer)
        has_correction = is_v_shaped(choice.transfer)
        checked = {
            "transfer": choice.transfer,
            "corrected": has_correction if self.corrected is None else switch("corrected", self.corrected),
            "w": inertia.parse(self.w),
            "c1": real("c1", self.c1, 0, MAX_COEFFICIENT),
            "c2": real("c2", self.c2, 0, MAX_COEFFICIENT),
            "particles": whole("particles", self.particles, 1),
            "iterations": whole("iterations", self.iterations, 0, MAX_ROUNDS),
            "clamp": self.clamp if self.clamp in (None, math.inf) else real("clamp", self.clamp, 1e-12),
            "repair": switch("repair", self.repair),
            "accept_ties": switch("accept_ties", self.accept_ties),
            "mutation": real("mutation", self.mutation, 0),
            "kick": switch("kick", self.kick),
            "swap": real("swap", self.swap, 0, 1),
            "topology": one_of_any_case("topology", self.topology, TOPOLOGIES),
        }
        if checked["corrected"] and not has_correction:
            raise ValueError(
                f"transfer {str(self.transfer)!r} is S-shaped, which has no correction; use corrected=False"
            )
        if choice.implies_correction and not checked["corrected"]:
            raise ValueError(
                f"transfer {self.transfer!r} means {choice.transfer} with the correction, so it cannot have "
                f"corrected=False; use the name {choice.transfer!r}"
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def label(self) -> str:
        """A short name: the paper's name of the algorithm, w, and every other setting that is not the default."""
        name = str(self.transfer)
        if self.corrected:
            name = f"{name}+corr" if isinstance(self.transfer, Transfer) else CORRECTED_NAMES[name]
        words = [name, f"w={inertia.text(self.w)}"]
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name not in ("transfer", "corrected", "w") and value != field.default:
                words.append(_as_word(field.name, value))
        return " ".join(words)


def _as_word(setting: str, value: Any) -> str:
    if value is True:
        return setting
    if isinstance(value, str):
        return value
    return f"{setting}={value:.10g}"


SETTINGS = tuple(field.name for field in fields(Config))


def transfer_names(configs: Sequence[Config]) -> list[str]:
    """Each config's transfer function by name. Different ones of one name get a mark from their tables."""
    transfers = [config.transfer for config in configs]
    namesakes = Counter(map(str, set(transfers)))

    def name_of(transfer: str | Transfer) -> str:
        if isinstance(transfer, Transfer) and namesakes[transfer.name] > 1:
            return f"{transfer}#{transfer.table.digest[:4]}"
        return str(transfer)

    return list(map(name_of, transfers))


def labels(configs: Sequence[Config]) -> list[str]:
    """Each config's label, with its transfer as `transfer_names` has it."""
    named = zip(configs, transfer_names(configs), strict=True)
    return [config.label.replace(str(config.transfer), name, 1) for config, name in named]


class ShortLabels(NamedTuple):
    names: list[str]
    shared: str  # the settings that all have, and that the names therefore leave out


def shortened(full_labels: Sequence[str], even_if_alone: bool = False) -> ShortLabels:
    """The algorithm and w always stay."""
    if len(full_labels) < 2 and not even_if_alone:
        return ShortLabels(list(full_labels), "")
    beginnings = []
    settings = []
    for label in full_labels:
        algorithm, _, rest = label.rpartition(" w=")
        w, *further = rest.split(" ")
        beginnings.append(f"{algorithm} w={w}")
        settings.append(further)
    shared = [word for word in settings[0] if all(word in words for words in settings)]
    own = ([word for word in words if word not in shared] for words in settings)
    return ShortLabels(
        [" ".join([first, *words]) for first, words in zip(beginnings, own, strict=True)], " ".join(shared)
    )


def velocity_limit(config: Config) -> float:
    if config.clamp is not None:
        return config.clamp
    return math.inf if config.corrected else PAPER_VMAX


def _for_each_combination(function: _GridFunction) -> _GridFunction:
    """Calls a function of single settings once for each combination of the listed ones.

    The function's signature names the settings for editors. Only `**axes` can see the order in which they were given.
    """

    @functools.wraps(function)
    def expanded(**axes: Any) -> list[Config]:
        return [config for settings in _combinations(axes) for config in function(**settings)]

    return cast(_GridFunction, expanded)


@_for_each_combination
def grid(
    *,
    transfer: Any = Config.transfer,
    corrected: Any = Config.corrected,
    w: Any = Config.w,
    c1: Any = Config.c1,
    c2: Any = Config.c2,
    particles: Any = Config.particles,
    iterations: Any = Config.iterations,
    clamp: Any = Config.clamp,
    repair: Any = Config.repair,
    accept_ties: Any = Config.accept_ties,
    mutation: Any = Config.mutation,
    kick: Any = Config.kick,
    swap: Any = Config.swap,
    topology: Any = Config.topology,
) -> list[Config]:
    """Make a `Config` for every combination of the given settings.

    Each argument is a list of values, or a single value that all configs share. `Config` describes the settings.

    Args:
        transfer: the transfer functions.
        corrected: whether the velocity is corrected. With `[False, True]`, an S-shaped transfer function appears only
            once, uncorrected.
        w: the inertia weights. A tuple of two numbers is one linear schedule, and a list of two is two constants.
        c1: the cognitive acceleration coefficients.
        c2: the social acceleration coefficients.
        particles: the swarm sizes.
        iterations: the numbers of iterations.
        clamp: the velocity limits (Vmax).
        repair: whether the greedy repair of a knapsack is used.
        accept_ties: whether an equal value replaces a personal or global best.
        mutation: the expected numbers of mutated bits in a particle.
        kick: whether a particle that lands on its personal or global best flips one bit.
        swap: the probabilities that a kick also flips a bit of the opposite value.
        topology: the neighbourhood topologies.

    Returns:
        The configs. The argument that you write last varies fastest.

    Examples:
        >>> [config.label for config in vc.grid(transfer=["VT1", "VT2"], w=[1.0, (1.0, 0.5)])]
        ['VCv1 w=1.0', 'VCv1 w=1.0-0.5', 'VCv2 w=1.0', 'VCv2 w=1.0-0.5']
    """
    return [Config(**locals())]


def _combinations(axes: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    choices = {one_of("setting", name, SETTINGS): _axis(name, values) for name, values in axes.items()}
    size = math.prod(map(len, choices.values()))
    if size > MAX_GRID:
        raise ValueError(f"the grid has {size:,} configs; the limit is {MAX_GRID:,}")
    _refuse_both_names(choices.get("transfer", []))
    has_uncorrected = False in choices.get("corrected", [])
    for values in itertools.product(*choices.values()):
        settings = dict(zip(choices, values, strict=True))
        if has_uncorrected and settings["corrected"] and not is_v_shaped(settings.get("transfer", Config.transfer)):
            continue
        yield settings


def _refuse_both_names(transfers: Iterable[str | Transfer]) -> None:
    """In a table "VT1" is the uncorrected swarm, but `Config("VT1")` is corrected, so both would be the same."""
    choices = dict.fromkeys(map(parse_transfer, transfers))
    for choice in choices:
        if choice.implies_correction and choice._replace(implies_correction=False) in choices:
            name = str(choice.transfer)
            raise ValueError(
                f"transfer lists both {name} and {CORRECTED_NAMES[name]}, but {name} is also corrected by default; to "
                f"compare them, list only {name} and pass corrected=[False, True] (--corrected false true)"
            )


def _axis(name: str, values: Any) -> list[Any]:
    if hasattr(values, "tolist"):
        values = values.tolist()
    is_pair = isinstance(values, tuple) and len(values) == 2 and all(isinstance(end, int | float) for end in values)
    if isinstance(values, str) or not isinstance(values, Iterable) or (name == "w" and is_pair):
        return [values]
    listed = list(values)
    if not listed:
        raise ValueError(f"{name} lists no values")
    return listed


def as_configs(configs: Config | Iterable[Config] | None) -> tuple[Config, ...]:
    if configs is None:
        return (Config(),)
    is_many = isinstance(configs, Iterable) and not isinstance(configs, str | dict)
    listed: tuple[Any, ...] = tuple(configs) if is_many else (configs,)  # type: ignore[arg-type]
    if not listed:
        raise ValueError("configs is empty")
    for config in listed:
        if not isinstance(config, Config):
            raise TypeError(f"expected a Config, got {config!r:.80}")
    return listed


def batch_key(config: Config) -> tuple[str | Transfer, str, int, int, bool]:
    """What configs must have in common to share a batch."""
    return config.transfer, config.topology, config.particles, config.iterations, config.repair


def to_json(config: Config) -> dict[str, Any]:
    """The settings as plain JSON values. A function for w becomes its value in every iteration.

    A custom transfer function is known by the digest of its table.
    """
    settings = {name: getattr(config, name) for name in SETTINGS}
    w = inertia.sampled(config.w, config.iterations)
    if isinstance(w, inertia.SampledInertia):
        settings["w"] = {"name": w.name, "values": list(w.values)}
    elif isinstance(w, tuple):
        settings["w"] = list(w)
    own = config.transfer
    if isinstance(own, Transfer):
        settings["transfer"] = {"name": own.name, "s_shaped": own.s_shaped, "digest": own.table.digest}
    if config.clamp == math.inf:
        settings["clamp"] = "inf"
    return settings


def completed(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Stored settings with the defaults of those that came in later releases."""
    return to_json(Config()) | dict(stored)


def from_json(stored: Mapping[str, Any], tables: Mapping[str, TransferTable]) -> Config:
    """`tables` are by digest."""
    settings = dict(stored)
    own = settings["transfer"]
    if isinstance(own, dict):
        settings["transfer"] = Transfer.of_table(own["name"], own["s_shaped"], tables[own["digest"]])
    if isinstance(settings["w"], dict):
        settings["w"] = inertia.SampledInertia(settings["w"]["name"], tuple(settings["w"]["values"]))
    if settings["clamp"] == "inf":
        settings["clamp"] = math.inf
    return Config(**settings)
