"""Regenerate the paper's tables and figures. The paper's own numbers stand in brackets."""

import argparse
import time
from pathlib import Path

from ..common import OUT, processor
from . import figures, tables
from .study import Study


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few short runs, only to see that all of it works")
    parser.add_argument("--out", type=Path, default=OUT / "paper", help="by default %(default)s")
    options = parser.parse_args()
    study = Study(instances=2, runs=2, search_runs=1, round_share=0.02) if options.quick else Study()
    options.out.mkdir(parents=True, exist_ok=True)
    started = time.perf_counter()
    figures.formulas(options.out)
    sections = [f"## Figures 3 and 4\n\n{figures.worked_example()}"]
    print(sections[0])
    for part in (tables.table_2, tables.tables_3_and_4, tables.table_5, tables.table_6, tables.table_7):
        for title, table in part(study, options.out):
            sections.append(f"## {title}\n\n{table}")
            print(sections[-1], flush=True)
    (options.out / "tables.md").write_text("\n".join(sections), encoding="utf-8")
    print(f"Wrote the tables and figures to {options.out} in {time.perf_counter() - started:.0f} s on {processor()}")


if __name__ == "__main__":
    main()
