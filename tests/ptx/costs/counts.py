"""What a round of the Table 2 sweep costs a GPU, counted in the compiled machine code. It needs no GPU."""

from vcbpso_torch.core.transfer import PAPER_TRANSFERS

from . import print_table
from .gpus import A100, RTX_4090
from .round_cost import N_BITS, PARTICLES, per_update, round_cost


def main() -> None:
    rows = []
    for gpu in (A100, RTX_4090):
        for transfer in PAPER_TRANSFERS:
            cost = round_cost(gpu, transfer)
            quickest, slowest = (1e6 * cycles / gpu.hertz for cycles in (cost.cycles_in_l1, cost.cycles_in_l2))
            rows.append(
                [
                    f"{gpu.name} ({gpu.target})",
                    transfer,
                    f"{per_update(cost, cost.instructions):.0f}",
                    f"{per_update(cost, cost.bytes):.0f}",
                    cost.resources.registers,
                    cost.resources.spills,
                    f"{quickest:.0f} to {slowest:.0f}",
                ]
            )
    header = ["GPU", "Transfer function", "Instructions", "Bytes", "Registers", "Spills", "One iteration, µs"]
    print(f"At {PARTICLES} × {N_BITS}. Instructions and bytes are for each bit update. Calculated; no GPU ran it.\n")
    print_table(header, rows)


if __name__ == "__main__":
    main()
