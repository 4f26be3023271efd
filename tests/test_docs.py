"""The docs' examples run, and their links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import pytest
import typer.main

import battenv
from battenv.cli import _app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)
    return [text for language, text in found if language in languages]


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


# test_tutorials.py runs the tutorials.
@each_page([page for page in PAGES if blocks(page, "python") and page.parent.name != "tutorials"])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr(battenv.registry, "_TASKS", dict(battenv.registry._TASKS))
    namespace = {"__name__": "example"}
    for text in blocks(page, "python"):
        exec(compile(text, str(page), "exec"), namespace)
    assert len(namespace) > 2


@each_page([page for page in PAGES if "\nbattenv " in page.read_text()])
def test_commands_parse_and_name_real_tasks(page):
    commands = typer.main.get_command(_app()).commands
    text = "".join(blocks(page, "sh", "bash", "console", "")).replace("\\\n", " ")
    for line in re.findall(r"^(?:\$ )?battenv (.*)", text, re.MULTILINE):
        name, *arguments = shlex.split(line, comments=True)
        flags = {flag for each in commands[name].params for flag in each.opts + each.secondary_opts}
        assert {word for word in arguments if word.startswith("--")} <= flags | {"--help"}, line
        names = {word for word in arguments if re.fullmatch(r"\w+-v\d", word)}
        assert names <= {task.name for task in battenv.tasks()}, line


@each_page(PAGES)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_generated_figures_are_fresh():
    refreshed = runpy.run_path(str(ROOT / "scripts" / "make_docs.py"))["refreshed"]
    stale = [page.name for page in PAGES if refreshed(page.read_text()) != page.read_text()]
    assert not stale, "run python scripts/make_docs.py"


def test_every_task_and_agent_is_on_a_problem_page():
    pages = [page.read_text() for page in (ROOT / "docs" / "problems").glob("*.md")]
    for task in battenv.tasks():
        page = max(pages, key=lambda text, task=task: text.count(task.name))
        parameters = task.make_problem().parameters.to_json()
        missing = [
            name for name in (task.name, *task.agents, *parameters) if f"`{name}`" not in page
        ]
        assert not missing, task.name
