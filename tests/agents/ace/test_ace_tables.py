import runpy
from pathlib import Path

SCRIPT = Path(__file__).parents[3] / "scripts" / "reproduce_ace_tables.py"


def test_the_last_stages_of_tables_4_2_to_4_4():
    script = runpy.run_path(str(SCRIPT))
    ours = script["reproduced"](first_stage=25)
    apart = (ours - script["PRINTED"].loc[ours.index, ours.columns]).abs()
    assert len(apart) == 9
    # The dissertation's own draws of the demand are not known, and move these by about so much.
    assert apart["profit"].max() < 5
    assert (apart[script["DECISIONS"]] < 0.01).to_numpy().mean() > 0.8
    assert apart[script["DECISIONS"]].to_numpy().max() < 5
