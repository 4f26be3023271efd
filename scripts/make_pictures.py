"""Draw the manual's pictures: an episode of each problem, and what the tutorials show.

Usage: python scripts/make_pictures.py [NAME ...]

A name is a key of `EPISODES` or `TUTORIALS`. With none, it draws them all.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
from matplotlib.figure import Figure
from PIL import Image

import battenv
from battenv.cli import main
from battenv.simulation.rendering import new_figure

DOCS = Path(__file__).resolve().parent.parent / "docs"
COLOURS = 96  # a small palette keeps the files small
#: A site's first month has no history to be controlled from.
PARAMETERS = {"site": {"split": "test"}}
SEED = 0

#: Each problem's page, and the task whose reference plays its picture.
EPISODES = {
    "battery-aging": "BatteryAgingShort-v0",
    "borehole": "Borehole-v0",
    "demand-charge": "DemandCharge-v0",
    "exchange-station": "ExchangeStation-v0",
    "site": "Site-v1",
    "street": "Street-v0",
    "wind-storage": "WindStorage-v0",
}


def save(picture: Image.Image, name: str) -> None:
    small = picture.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
    small.save(DOCS / "images" / f"{name}.png", optimize=True)


def picture_of(figure: Figure) -> Image.Image:
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return Image.open(stream)


def draw_episode(name: str) -> None:
    parameters = PARAMETERS.get(name, {})
    env = gym.make(f"battenv/{EPISODES[name]}", render_mode="rgb_array", **parameters)
    agent = battenv.make_agent("reference", env)
    observation, _ = env.reset(seed=SEED)
    terminated = False
    while not terminated:
        observation, _, terminated, _, _ = env.step(agent.predict(observation)[0])
    save(Image.fromarray(env.render()), name)


def code_blocks(tutorial: str, language: str) -> list[str]:
    page = (DOCS / "tutorials" / f"{tutorial}.md").read_text()
    return re.findall(rf"^```{language}\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)


def board_figure(board: battenv.Leaderboard, own_row: str) -> Figure:
    """Each row's score, with a dot for each seed."""
    rows = [row for row in reversed(board.tables[0].rows) if row.score >= 0]
    figure = new_figure(8.0, 0.9 + 0.27 * len(rows))
    axes = figure.subplots()
    for height, row in enumerate(rows):
        axes.barh(
            height, row.score, color="tab:orange" if row.agent == own_row else "lightsteelblue"
        )
        if len(row.seed_scores) > 1:
            axes.plot(row.seed_scores, [height] * len(row.seed_scores), "k.")
    axes.set_yticks(range(len(rows)), [row.agent for row in rows])
    axes.set_xlabel("score; a dot is one training seed")
    return figure


def draw_researcher() -> None:
    names = {}
    for block in code_blocks("researcher", "python"):
        exec(block, names)
    save(Image.open("regret.png"), "tutorial-regret")
    save(picture_of(board_figure(names["board"], names["entry"].name)), "tutorial-board")


def draw_engineer() -> None:
    for block in code_blocks("engineer", "sh"):
        _, *arguments = shlex.split(block.replace("\\\n", " "))
        if main(arguments):
            raise SystemExit(f"failed: {block}")
    for name in ("sizes", "peaks"):
        save(Image.open(f"{name}.png"), f"tutorial-{name}")


TUTORIALS = {"engineer": draw_engineer, "researcher": draw_researcher}

if __name__ == "__main__":
    for wanted in sys.argv[1:] or [*EPISODES, *TUTORIALS]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            if wanted in TUTORIALS:
                TUTORIALS[wanted]()
            else:
                draw_episode(wanted)
