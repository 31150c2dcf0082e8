"""`report`: from a directory to its page, and to its plots as files."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

from polyconsensus.orchestrator.experiments.compare.reader import is_comparison, read_comparison
from polyconsensus.orchestrator.report.comparison.page import comparison_page
from polyconsensus.orchestrator.report.comparison.plots import comparison_plots
from polyconsensus.orchestrator.report.drawing.figures import editable, picture_files
from polyconsensus.orchestrator.report.drawing.files import check_new, write_again, write_new
from polyconsensus.orchestrator.report.run import plots
from polyconsensus.orchestrator.report.run.contents import read_run
from polyconsensus.orchestrator.report.run.page import run_page
from polyconsensus.topology.errors import InputError

_Drawn = tuple[Callable[[], str], dict[str, Figure]]  # what makes the page, and its figures by name


def write_report(path: Path, out: Path | None, plots: Path | None) -> tuple[Path, list[Path]]:
    """Writes the page and the plots, and returns their paths. Only the directory's own report.html is ever replaced."""
    if out is not None:
        check_new(out)
    if plots is not None and not (plots.is_dir() and not any(plots.iterdir())):
        check_new(plots)
    make_page, figures = _drawn(path, plots is not None)
    with _undamaged(path):
        text = make_page()
    page = out or path / "report.html"
    (write_again if out is None else write_new)(page, text.encode())
    if plots is None:
        return page, []
    pictures = {plots / name: picture for name, picture in picture_files(figures).items()}
    for file, picture in pictures.items():
        write_new(file, picture)
    return page, list(pictures)


def editable_figures(path: Path) -> dict[str, Figure]:
    return {name: editable(figure) for name, figure in _drawn(path, True)[1].items()}


def _drawn(path: Path, is_exported: bool) -> _Drawn:
    with _undamaged(path):
        return _of_comparison(path) if is_comparison(path) else _of_run(path, is_exported)


@contextmanager
def _undamaged(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} does not hold what a run or a comparison writes ({type(error).__name__}: {str(error)[:80]}). "
            "If a file in it was changed, restore it or run the experiment again"
        ) from None


def _of_comparison(path: Path) -> _Drawn:
    comparison = read_comparison(path)
    drawn = comparison_plots(comparison)
    return lambda: comparison_page(path, comparison, drawn), {name: plot.figure for name, plot in drawn.items()}


def _of_run(path: Path, is_exported: bool) -> _Drawn:
    contents = read_run(path)
    drawn = {
        "error": plots.error_figure(contents),
        "tracking": plots.tracking_figure(contents),
        "plant": plots.plant_figure(contents),
        "gain": plots.gain_figure(contents),
        "missed": plots.missed_figure(contents),
        "filter": plots.filter_figure(contents),
    }
    figures = {name: figure for name, figure in drawn.items() if figure is not None}
    if is_exported:
        figures |= {"network": plots.network_figure(contents), "overview": plots.overview_figure(contents)}
    return lambda: run_page(contents, figures), figures
