import tomllib

import numpy as np

from battenv.meter import read_site
from battenv.problems.site.example import TARIFF, example_site


def test_the_files_hold_the_site_tasks_example(cli, tmp_path):
    written = cli("sample", tmp_path / "new", "--json")
    site, (_, load_kw, solar_kw) = read_site(written["meter"]), example_site()
    assert not site.warnings
    np.testing.assert_allclose(site.frame["load_kw"], load_kw)
    np.testing.assert_allclose(site.frame["solar_kw"], solar_kw)
    assert tomllib.loads((tmp_path / "new" / "tariff.toml").read_text()) == TARIFF


def test_it_can_be_repeated_and_never_overwrites_other_files(cli, tmp_path):
    cli("sample", tmp_path)
    cli("sample", tmp_path)
    (tmp_path / "meter.csv").unlink()
    (tmp_path / "tariff.toml").write_text("mine")
    assert "tariff.toml exists" in cli("sample", tmp_path, status=2)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("tariff.toml", "mine")
    ]


def test_bad_arguments_are_named(cli, tmp_path):
    assert "--months" in cli("sample", tmp_path, "--months", 13, status=2)
    (tmp_path / "file").touch()
    assert "file" in cli("sample", tmp_path / "file", status=2)
