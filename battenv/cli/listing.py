"""`battenv list`."""

from ..registry import tasks
from .common import JsonOption, print_json, print_table


def list_tasks(as_json: JsonOption = False) -> None:
    """List the tasks and their agents."""
    if as_json:
        entries = [
            {
                "id": task.id,
                "summary": task.summary,
                "objective": task.objective,
                "reference": task.reference,
                "agents": task.agent_names,
            }
            for task in tasks()
        ]
        print_json({"tasks": entries})
        return
    rows = (
        (
            task.name,
            task.summary,
            ", ".join(
                f"{name}*" if name == task.reference else name for name in task.agent_entries
            ),
        )
        for task in tasks()
    )
    print_table("Tasks (* is the reference)", ("id", "summary", "agents"), rows, text_columns=3)
