"""A MODEL of one Cs core iteration on 4 to 256 ranks. It is not a measurement on a cluster.

The partition is the real one. For each term, the share of the rank with most work is run and timed
here, with all that a rank repeats. Messages are priced from their real sizes and the network's
bandwidth and latency, and do not overlap with the arithmetic.
"""

import math
from itertools import islice

import click
import numpy as np

from hpc_lccsd.amplitudes.layout import Layout
from hpc_lccsd.costs.load import core_bytes_sent, load_of
from hpc_lccsd.parallel.threads import single_blas_thread
from scaling import runs
from scaling.iteration import iterations, prepare, seconds_of
from validation.common import print_table

_REDUCTIONS = 8  # in an iteration and its solver step, with the broadcasts


def _check_bytes(layout: Layout) -> list[float]:
    """The model's bytes for an iteration, and the bytes that a real run counted."""
    job = ["Cs", "--radius", "40", "--states", "core"]
    one, two = (
        runs.measure([*job, "--max-iterations", str(count)], layout.ranks, status=3)
        for count in (1, 2)
    )
    sent = runs.total(two, "bytes_sent", "core") - runs.total(one, "bytes_sent", "core")
    return [layout.ranks, core_bytes_sent(layout).sum() / 1e6, sent / 1e6]


@click.command(help=__doc__)
@click.option("--bandwidth", default=2.0, help="GB/s for each rank.")
@click.option("--latency", default=2.0, help="Microseconds for each message.")
@click.option("--check", is_flag=True, help="Also count the bytes of real runs on 4 and 8 ranks.")
def main(bandwidth: float, latency: float, check: bool) -> None:
    rows, serial = [], None
    with single_blas_thread():
        system = prepare("Cs")
        points = system.integrals.compact.points, system.integrals.precise.points
        for ranks in (1, 4, 8, 16, 32, 64, 128, 256):
            layout = Layout(system.basis, None, ranks)
            load, sent = load_of(layout, *points), core_bytes_sent(layout)
            busiest = {int(np.argmax(term.sum(axis=1))) for term in load.flops.values()}
            timed = [
                min(islice(iterations(system, rank, ranks), 3), key=seconds_of)
                for rank in {0, *busiest}
            ]
            compute = sum(max(costs[term].seconds for costs in timed) for term in timed[0])
            serial = serial or compute
            exchanges = 2 * sum(load.flops[term].shape[1] for term in ("ring", "hole ladder"))
            messages = exchanges * (ranks - 1) + _REDUCTIONS * math.log2(ranks)
            network = sent.max() / (bandwidth * 1e9) + messages * latency * 1e-6
            speed_ups = serial / compute, serial / (compute + network)
            rows.append(
                [ranks, load.balance, sent.max() / 1e6, 1e3 * compute, 1e3 * network, *speed_ups]
            )
    print(f"Model, for {bandwidth:g} GB/s and {latency:g} microseconds:\n")
    columns = {"ranks": "d", "load balance": ".1%", "most MB sent": ".0f", "compute, ms": ".0f"}
    columns |= {"network, ms": ".0f", "speed-up with a free network": ".1f", "speed-up": ".1f"}
    print_table(columns, rows)
    if check:
        checked = [_check_bytes(Layout(system.basis, None, ranks)) for ranks in (4, 8)]
        print_table({"ranks": "d", "MB in the model": ".3f", "MB really sent": ".3f"}, checked)


if __name__ == "__main__":
    main()
