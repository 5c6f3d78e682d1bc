"""Find the column that names a table's sites, under a header that nobody could foresee."""

import re
from collections.abc import Collection

from oed.core.errors import warn
from oed.files.tables.cells import AXES, Table
from oed.files.tables.dates import is_date
from oed.files.tables.headers import simplify

_NAME = re.compile(r"name|nom\b|nombre|naam")
_IDENTIFIER = re.compile(r"(?<!\bf)(?<!object)(?<!object )id\b|\b(no|nr|number|code)\b")
_NOT_A_NAME = re.compile(r"[-+.,\d\s]*(e[-+]?\d+)?|(multi)?(point|line|polygon).*\(.*", re.I)


def with_names(table: Table, known: Collection[str] = ()) -> Table:
    """Return the table with its one unread column of distinct text as `name`, if it has one.

    Of several, a header that speaks of a name or a number decides. A column that holds only
    `known` names comes first.
    """
    plan = [table.texts(axis) for axis in AXES[:2]]
    # A site that is read several times keeps its name, and its position.
    sites = list(zip(*plan, strict=True)) if "x" in table else list(range(len(table)))
    ranks = {}
    for column in table.unread():
        texts, header = table.with_column("name", column).texts("name"), table.headers[column]
        count = len(set(texts))
        is_distinct = count == len(texts) or 1 < count == len({*sites}) == len(
            {*zip(sites, texts, strict=True)}
        )
        hint = 2 if _NAME.search(simplify(header)) else bool(_IDENTIFIER.search(simplify(header)))
        is_text = not all(_NOT_A_NAME.fullmatch(text) or is_date(text) for text in texts)
        if all(text in known for text in texts):
            ranks[column] = 3
        elif is_distinct and all(texts) and (is_text or hint):
            ranks[column] = hint
    best = [column for column, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1 and len(table) > 1:
        warn(
            f"{table.source}: both '{table.headers[best[0]]}' and '{table.headers[best[1]]}' could "
            'hold the names, so the rows are numbered. Choose with `columns` = { name = "..." }.'
        )
    return table.with_column("name", best[0]) if len(best) == 1 else table
