"""JSON and pictures of engineering results."""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tqml.cli.common import err

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _picture_name(path: Path | None) -> Path | None:
    if path:
        from tqml.plots import check_picture_name

        check_picture_name(path)
    return path


Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_picture_name, help="Draw it: .png, .svg or .pdf."),
]


def plain(result: Any) -> Any:
    """Return a result as JSON holds it, without the samples that it keeps for its plot."""
    if is_dataclass(result):
        result = {f.name: getattr(result, f.name) for f in fields(result) if f.repr}
    elif hasattr(result, "_asdict"):
        result = result._asdict()
    if isinstance(result, dict):
        return {name: plain(value) for name, value in result.items()}
    return [plain(value) for value in result] if isinstance(result, list) else result


def number(value: float | None) -> str:
    """Write four digits, or whole numbers from a thousand up."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0:.4g}"


def save_figure(figure: "Figure", path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    err.print(f"Drew {path}")
