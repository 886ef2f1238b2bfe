"""After nbval has checked a notebook, its kernel runs the cells backwards, and then the solutions.

A reader runs cells again and out of order. Only an error fails here, as no output is compared.
"""

import re
from collections import defaultdict
from collections.abc import Generator

import pytest
from nbformat.v4 import new_code_cell
from nbval.plugin import IPyNbCell, IPyNbFile

SOLUTION = re.compile(r"<summary>Solution</summary>\n\n```python\n(.+?)\n```", re.S)
# From any folder, and without drawing again the pictures that have just been drawn
PRELUDE = """
__import__("os").chdir((_folder := __import__("tempfile").TemporaryDirectory()).name)
%config InlineBackend.figure_formats = set()
"""


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(
    collector: pytest.Collector,
) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
    report = yield
    if isinstance(collector, IPyNbFile) and report.passed:
        prose = "".join(c.source for c in collector.nb.cells if c.cell_type == "markdown")
        more = {"Prelude": PRELUDE}
        more |= {f"{item.name} again": item.cell.source for item in reversed(report.result)}
        more |= {f"Solution {n}": code for n, code in enumerate(SOLUTION.findall(prose), 1)}
        for name, source in more.items():
            about = {"cell_num": len(report.result), "cell": new_code_cell(source)}
            item = IPyNbCell.from_parent(collector, name=name, options=defaultdict(bool), **about)
            report.result.append(item)
    return report
