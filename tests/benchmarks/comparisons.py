"""Tables and performance profiles, from the rows that `peers.compare` gives."""

import statistics
import textwrap

import numpy as np

from tests.benchmarks.libraries import LIBRARIES

PEERS = {"ipopt": "Ipopt", "highs": "HiGHS"}
KINDS = {
    ("ipopt", False): "nonlinear and quadratic, mostly small",
    ("ipopt", True): "nonlinear, large",
    ("highs", False): "linear, mostly small",
    ("highs", True): "linear, large",
}
OTHER_OPTIMUM = 1e-4  # objectives that differ by this share, or by this much below 1, belong to different points
WORST = 3  # so many of a set's slowest models are named
MOST_DOUBLINGS = 6  # a profile ends at 2**6 times the best time


def solved(rows, *who):
    return [row for row in rows if all("seconds" in row[each] for each in who)]


def speed_ups(rows):
    return {row["name"]: row["peer"]["seconds"] / row["ours"]["seconds"] for row in solved(rows, "ours", "peer")}


def _lower(rows, winner, loser):
    pairs = [(row[winner]["objective"], row[loser]["objective"]) for row in solved(rows, winner, loser)]
    return sum(low < high - OTHER_OPTIMUM * max(1, abs(high)) for low, high in pairs)


def summary(sets, peer):
    yield f"| set | models | we solve | {PEERS[peer]} solves | speed-up | range | we are slower on | lower objective |"
    yield "|---|---:|---:|---:|---:|---:|---:|---:|"
    for name, rows in sets.items():
        ratios = list(speed_ups(rows).values()) or [np.nan]
        lower = f"{_lower(rows, 'ours', 'peer')} : {_lower(rows, 'peer', 'ours')}"
        yield (
            f"| {LIBRARIES[name].title} | {len(rows)} | {len(solved(rows, 'ours'))} | {len(solved(rows, 'peer'))} "
            f"| {statistics.geometric_mean(ratios):.1f} | {min(ratios):.2f} to {max(ratios):.1f} "
            f"| {sum(ratio < 1 for ratio in ratios)} | {lower} |"
        )


def losses(sets):
    yield "| set | only the peer solves | neither solves | our lowest speed-ups |"
    yield "|---|---|---|---|"
    for name, rows in sets.items():
        missed = [row for row in rows if "fault" in row["ours"]]
        theirs = [f"`{row['name']}`" for row in missed if "seconds" in row["peer"]]
        neither = [f"`{row['name']}`" for row in missed if "fault" in row["peer"]]
        slowest = sorted(speed_ups(rows).items(), key=lambda item: item[1])[:WORST]
        cells = theirs, neither, [f"`{model}` {ratio:.2f}" for model, ratio in slowest]
        yield f"| {LIBRARIES[name].title} | {' | '.join(', '.join(cell) or 'none' for cell in cells)} |"


def examples(rows, peer_name="Ipopt"):
    yield f"| in `models/` | ours, s | {peer_name}, s | speed-up |"
    yield "|---|---:|---:|---:|"
    ratios = speed_ups(rows)
    for row in rows:
        ours, peer = (f"{row[who]['seconds']:.2g}" if solved([row], who) else "no answer" for who in ("ours", "peer"))
        ratio = f"{ratios[row['name']]:.1f}" if row["name"] in ratios else "-"
        yield f"| {row['name']} | {ours} | {peer} | {ratio} |"


def headline(sets):
    """Small and large models stand apart, since a peer's fixed costs weigh only on the small ones."""
    yield "| public models | peer | models | we solve | the peer solves | speed-up |"
    yield "|---|---|---:|---:|---:|---:|"
    for (peer, is_large), kind in KINDS.items():
        names = [name for name in sets if (LIBRARIES[name].peer, LIBRARIES[name].is_large) == (peer, is_large)]
        rows = [row | {"name": (name, row["name"])} for name in names for row in sets[name]]
        if ratios := list(speed_ups(rows).values()):
            counts = f"{len(rows)} | {len(solved(rows, 'ours'))} | {len(solved(rows, 'peer'))}"
            yield f"| {kind} | {PEERS[peer]} | {counts} | {statistics.geometric_mean(ratios):.1f} |"


def bullet(text):
    return textwrap.fill(f"- {text}", 120, subsequent_indent="  ")


def draw_profiles(sets, path):
    """For each set, the share of models that a solver solves within a factor of the best time (Dolan and Moré 2002)."""
    from matplotlib.figure import Figure

    columns = min(len(sets), 4)
    lines = -(-len(sets) // columns)
    figure = Figure(figsize=(3.0 * columns + 0.4, 2.8 * lines + 0.3), layout="constrained")
    factors = np.logspace(0, MOST_DOUBLINGS, 400, base=2)
    for position, (name, rows) in enumerate(sets.items(), 1):
        axes, library = figure.add_subplot(lines, columns, position), LIBRARIES[name]
        times = np.array([[row[who].get("seconds", np.inf) for row in rows] for who in ("ours", "peer")])
        styles = ("newtonmodel", "#0072b2", "-"), (PEERS[library.peer], "#d55e00", "--")
        for own, (label, colour, dashes) in zip(times, styles, strict=True):
            shares = (np.isfinite(own) & (own <= factors[:, None] * times.min(axis=0))).mean(axis=1)
            axes.step(factors, 100 * shares, where="post", label=label, color=colour, linestyle=dashes)
        axes.set(xscale="log", xlim=(1, factors[-1]), ylim=(0, 102), title=f"{library.title} ({len(rows)})")
        ticks = 2 ** np.arange(MOST_DOUBLINGS + 1)
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].legend(loc="lower right")
    figure.supxlabel("time, as a multiple of the faster solver's", fontsize="medium")
    figure.supylabel("models solved, %", fontsize="medium")
    figure.savefig(path, dpi=110)
