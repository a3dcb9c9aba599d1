"""A study's table, as Markdown."""

import pandas as pd


def markdown(table: pd.DataFrame) -> str:
    cells = table.map(lambda cell: f"{cell + 0:,.10g}" if isinstance(cell, float) else str(cell))
    rows = [list(table.columns), ["---"] * len(table.columns), *cells.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
