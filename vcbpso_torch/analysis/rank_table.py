"""The configs of a study by their mean rank, each tested against the first. The command and the report print it."""

from typing import NamedTuple

from . import across
from .statistics import Comparison
from .study import Study


class RankRow(NamedTuple):
    config: int  # its index in the study
    label: str
    rank: float
    times_first: int
    feasible: float  # the share of its runs
    against_first: Comparison | None  # None in the first row


class RankTable(NamedTuple):
    rows: list[RankRow]
    friedman_p: float
    complaint: str | None  # if the instances are too few for any p to mean something


def rank_table(study: Study, by: str = "value") -> RankTable:
    standings = study.standings(by=by)
    ranks = study.ranks(by=by).sort_values("rank", kind="stable")
    tests = {test.a: test for test in across.compare(standings, baseline=int(ranks.index[0]))}
    rows = [
        RankRow(row.Index, row.label, row.rank, row.first, row.feasible, tests.get(row.Index))
        for row in ranks.itertuples()
    ]
    return RankTable(rows, across.friedman(standings).p, across.too_few(standings.instances))
