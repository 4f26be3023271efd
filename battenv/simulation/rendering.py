"""Recording an episode and drawing it."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import InputError, unknown_name
from ..files.store import PathLike, atomic_write
from ..problem import COST, Episode, Problem
from .batch import Batch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_MODES = ["rgb_array"]
FIGURE_FORMATS = ("png", "jpg", "jpeg", "svg", "pdf")
Frame = NDArray[np.uint8]


def check_render_mode(render_mode: str | None) -> str | None:
    if render_mode is not None and render_mode not in RENDER_MODES:
        raise unknown_name("render_mode", render_mode, RENDER_MODES)
    return render_mode


def new_figure(width_inches: float = 8.0, height_inches: float = 6.0) -> "Figure":
    """A figure that needs no display and leaves pyplot's state alone."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width_inches, height_inches), dpi=100, layout="constrained")


def check_figure_path(path: PathLike) -> str:
    """The picture format that a file's name asks for."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FIGURE_FORMATS:
        raise InputError(f"{path}: a plot's name must end in .{', .'.join(FIGURE_FORMATS)}")
    return kind


def save_figure(figure: "Figure", path: PathLike) -> None:
    kind = check_figure_path(path)
    with atomic_write(path) as stream:
        figure.savefig(stream, format=kind)


class Recorder:
    """The states and infos of one row of a batch, from the start of its episode."""

    def __init__(self, batch: Batch, row: int) -> None:
        self._batch, self._row = batch, row
        self._states: list[Floats] = [batch.state[row].copy()]
        self._infos: list[Floats] = []

    def record_step(self) -> None:
        self._states.append(self._batch.state[self._row].copy())
        self._infos.append(self._batch.outcome[COST:, self._row].copy())

    def episode(self) -> Episode:
        problem = self._batch.problem
        infos = np.reshape(self._infos, (-1, len(problem.info_names)))
        return Episode(
            states=dict(zip(problem.state_names, np.transpose(self._states), strict=True)),
            infos=dict(zip(problem.info_names, infos.T, strict=True)),
        )


def render_frame(problem: Problem, episode: Episode) -> Frame:
    """The episode as an RGB image."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure = new_figure()
    problem.plot(episode, figure)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
