"""A notebook's papermill parameters: their names, and values that arrive as text."""

import ast
import re
import sys
from itertools import pairwise
from typing import Any

from prlib.plumbing import checks


def refuse_unknown_parameters() -> None:
    """Papermill only warns of a mistyped parameter, and then runs with the default."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    cells = shell.history_manager.input_hist_raw if shell else []
    for before, cell in pairwise(cells):
        if cell.startswith("# Parameters\n"):  # as papermill begins the cell that it injects
            known = assigned_names(before)
            for name in assigned_names(cell) - known:
                raise ValueError(f"unknown parameter {name}; use {', '.join(sorted(known))}")


def assigned_names(source: str) -> set[str]:
    """The names that a cell assigns. It may hold IPython's `%magics` and `!commands`."""
    from IPython.core.inputtransformer2 import TransformerManager  # slow to import

    body = re.sub(r"\A\s*%%.*", "", source)  # a cell magic such as %%time still runs the cell
    tree = ast.parse(TransformerManager().transform_cell(body))
    names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Store)}


def switches(**values: Any) -> dict[str, Any]:
    """The values, which must be True, False or None. To papermill, `false` is a true string."""
    for name, value in values.items():
        if value not in (True, False, None):
            raise ValueError(f"{name} must be True or False, with a capital, and not {value!r}")
    return values


def whole_numbers(**values: Any) -> dict[str, Any]:
    """The values, with text such as "64,128" or "(64, 128)" turned into a tuple."""
    for name, value in values.items():
        if isinstance(value, str):
            try:
                values[name] = checks.listed(value)
            except ValueError:
                message = f"{name} must be whole numbers with commas between, not {value!r}"
                raise ValueError(message) from None
    return values
