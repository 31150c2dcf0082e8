"""Writes the page and the plots of a directory, or the picture of a network. Each file is whole or not there."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from polyconsensus.orchestrator.experiments.compare.reader import is_comparison, read_comparison
from polyconsensus.orchestrator.report.comparison.page import comparison_page
from polyconsensus.orchestrator.report.comparison.plots import comparison_plots
from polyconsensus.orchestrator.report.drawing.figures import FORMATS, editable, legible, picture_files, render, styled
from polyconsensus.orchestrator.report.drawing.layout import lay_out
from polyconsensus.orchestrator.report.drawing.network_plot import plot_network
from polyconsensus.orchestrator.report.run.contents import RunContents
from polyconsensus.orchestrator.report.run.page import run_page
from polyconsensus.orchestrator.report.run.plots import network_figure, overview_figure, run_plots
from polyconsensus.topology.errors import InputError
from polyconsensus.topology.network import Network


def write_report(path: Path, out: Path | None, plots: Path | None) -> tuple[Path, list[Path]]:
    """Writes the page and the plots, and returns their paths. Only the directory's own report.html is ever replaced."""
    if out is not None:
        _check_new(out)
    if plots is not None and not (plots.is_dir() and not any(plots.iterdir())):
        _check_new(plots)
    with _undamaged(path):
        make_page, figures = _drawn(path, plots is not None)
        text = make_page()
    page = out or path / "report.html"
    (_write_again if out is None else _write_new)(page, text.encode())
    if plots is None:
        return page, []
    pictures = {plots / name: picture for name, picture in picture_files(figures).items()}
    for file, picture in pictures.items():
        _write_new(file, picture)
    return page, list(pictures)


def editable_figures(path: Path) -> dict[str, Figure]:
    with _undamaged(path):
        _, figures = _drawn(path, True)
    return {name: editable(figure) for name, figure in figures.items()}


def draw_network(network: Network, title: str, path: Path) -> None:
    file_format = path.suffix.lower().removeprefix(".")
    if file_format not in FORMATS:
        raise InputError(f"{path}: the extension names no kind of picture. End it in .png, .svg or .pdf")
    _check_new(path)
    points, meaning = lay_out(network)
    with styled():
        figure = Figure((8, 8 * float(np.ptp(points[:, 1]).clip(0.2, 1)) + 0.6))
        axes = figure.add_subplot(title=legible(title, 80))
        plot_network(axes, network, points, caption=meaning)
    _write_new(path, render(figure, file_format))


def _drawn(path: Path, is_exported: bool) -> tuple[Callable[[], str], dict[str, Figure]]:
    """Returns what makes the directory's page, and its figures by name."""
    if is_comparison(path):
        comparison = read_comparison(path)
        plots = comparison_plots(comparison)
        return partial(comparison_page, path, comparison, plots), {name: plot.figure for name, plot in plots.items()}
    contents = RunContents(path)
    plots = run_plots(contents)
    figures = {name: plot.figure for name, plot in plots.items()}
    if is_exported:
        figures |= {"network": network_figure(contents), "overview": overview_figure(contents)}
    return partial(run_page, contents, plots), figures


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


def _check_new(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is never overwritten. Choose another name")


def _write_new(path: Path, data: bytes) -> None:
    _check_new(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("xb")
    except OSError as error:
        raise _unwritable(path, error) from None
    try:
        with file:
            file.write(data)
    except OSError as error:
        path.unlink()
        raise _unwritable(path, error) from None


def _write_again(path: Path, data: bytes) -> None:
    """Writes a file that we may replace. The old one stays until the new one is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}. Name another place")
