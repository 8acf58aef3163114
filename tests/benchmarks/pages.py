"""From saved results to the figures in the docs. Each stands between the comments `figures: NAME` and `end`."""

import re
import textwrap

from tests.benchmarks import comparisons, dask_sweep, integer, interfaces, out_of_core, penalties, scale, tall, tools
from tests.benchmarks.libraries import LIBRARIES

TABLES = {
    "examples": comparisons.examples,
    "lp-resolves": lambda rows: comparisons.examples(rows, "HiGHS"),
    "penalties": penalties.table,
    "integer": integer.table,
    "interfaces": interfaces.table,
    "tools": tools.table,
    "tall": tall.table,
    "scale": scale.table,
    "out-of-core": out_of_core.table,
    "sweep": dask_sweep.table,
}
BUSY = "**Other programs were running during these measurements, so the times are only a rough guide.**"


def publish(saved, root):
    """Rewrite the README, the benchmarks' page and its pictures. Return the figures, as Markdown by name."""
    rows = {name: [row for row in each["rows"] if "unread" not in row] for name, each in saved.items()}
    sets = {name: rows[name] for name in LIBRARIES if name in rows}
    by_peer = {peer: {name: sets[name] for name in sets if LIBRARIES[name].peer == peer} for peer in comparisons.PEERS}
    lines = {name: table(rows[name]) for name, table in TABLES.items() if name in rows}
    lines |= {peer: comparisons.summary(chosen, peer) for peer, chosen in by_peer.items() if chosen}
    lines |= {"losses": comparisons.losses(sets), "setup": _setup(saved), "headline": _headline(saved, rows, sets)}
    figures = {name: "\n".join(each) for name, each in lines.items()}

    def filled(found):
        return f"<!-- figures: {found[1]} -->\n\n{figures.get(found[1], 'Not measured yet.')}\n\n<!-- end -->"

    for page in (root / "README.md", root / "docs" / "benchmarks.md"):
        text = re.sub(r"<!-- figures: (\S+) -->.*?<!-- end -->", filled, page.read_text("utf-8"), flags=re.DOTALL)
        page.write_text(text, "utf-8")
    for peer, chosen in by_peer.items():
        if chosen:
            comparisons.draw_profiles(chosen, root / "docs" / "images" / f"profiles-{peer}.png")
    return figures


def _setup(saved):
    def distinct(field):
        return dict.fromkeys(each[field] for each in saved.values() if each[field])

    peers, commits = (
        "; ".join(peer for peer in distinct("peer") if sum(peer in other for other in distinct("peer")) == 1),
        ", ".join(distinct("commit")),
    )
    text = f"The figures are from commit {commits}, on {'; '.join(distinct('machine'))}. The peers are {peers}."
    yield textwrap.fill(text, 120)
    yield from _caveat(saved)


def _caveat(saved):
    if any(each["busy"] for each in saved.values()):
        yield f"\n{BUSY}"


def _headline(saved, rows, sets):
    yield from comparisons.headline(sets)
    if ratios := [row["peer"] / row["ours"] for row in rows.get("tall", []) if row["peer"]]:
        span = f"{min(ratios):.0f} to {max(ratios):.0f}"
        yield ""
        yield comparisons.bullet(f"On tall LPs, with many more rows than columns, it is {span} times as fast as HiGHS.")
    if "scale" in rows:
        yield "- A banded model with {variables:,} variables takes {seconds:.0f} s and {gib:.1f} GiB.".format(
            **rows["scale"][1]
        )
    yield from _caveat(saved)
