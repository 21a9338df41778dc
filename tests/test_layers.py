import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_imports_point_down_the_table_in_the_docs():
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8").split("\n\n")[2]
    rows = [re.findall(r"`(\w+)`", row.split("|")[2]) for row in table.splitlines()[2:]]
    depth = {module: number for number, row in enumerate(rows) for module in row}
    upward = []
    for path in (ROOT / "tqml").rglob("*.py"):
        own = path.relative_to(ROOT / "tqml").parts[0].removesuffix(".py")
        imports = re.findall(
            r"^\s*from tqml(?:\.| import )([a-z]\w+)", path.read_text("utf-8"), re.M
        )
        upward += [(own, i) for i in imports if not own.startswith("__") and depth[i] < depth[own]]

    assert set(upward) <= {("joint", "specification")}  # a joint holds its specification
