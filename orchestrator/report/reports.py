"""`report`: from a directory to its page, and to its plots as files."""

from __future__ import annotations

from pathlib import Path

from matplotlib.figure import Figure

from orchestrator.experiments.comparison_reader import is_comparison, read_comparison
from orchestrator.report import run_plots
from orchestrator.report.comparison_page import comparison_page
from orchestrator.report.comparison_plots import comparison_figures
from orchestrator.report.figures import save_figures
from orchestrator.report.files import check_new, write_again, write_new
from orchestrator.report.run_page import run_page
from orchestrator.report.run_story import read_run
from topology.errors import InputError


def write_report(path: Path, out: Path | None, plots: Path | None) -> tuple[Path, list[Path]]:
    """Returns the page and the plots. Only the directory's own report.html is ever replaced."""
    if out is not None:
        check_new(out)
    if plots is not None and not (plots.is_dir() and not any(plots.iterdir())):
        check_new(plots)
    try:
        text, figures = _of_comparison(path) if is_comparison(path) else _of_run(path, plots is not None)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} does not hold what a run or a comparison writes ({type(error).__name__}: {str(error)[:80]}). "
            "If a file in it was changed, restore it or run the experiment again"
        ) from None
    page = out or path / "report.html"
    (write_again if out is None else write_new)(page, text.encode())
    return page, [] if plots is None else save_figures(figures, plots)


def _of_comparison(path: Path) -> tuple[str, dict[str, Figure]]:
    comparison = read_comparison(path)
    figures = comparison_figures(comparison)
    return comparison_page(path, comparison, figures), figures


def _of_run(path: Path, is_exported: bool) -> tuple[str, dict[str, Figure]]:
    story = read_run(path)
    figures = {"error": run_plots.error_figure(story)}
    if (design := run_plots.filter_figure(story)) is not None:
        figures["filter"] = design
    if is_exported:
        figures |= {"network": run_plots.network_figure(story), "overview": run_plots.overview_figure(story)}
    return run_page(story, figures), figures
