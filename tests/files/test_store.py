import io
import json
import pickle
import zipfile

import numpy as np
import pytest

import battenv
from battenv.files import store
from battenv.solution import Solution, cached_solution

CERTIFICATE = battenv.Certificate(1.0, 2.0, "bounded", confidence=0.99)


def test_solution_comes_back_whole(tmp_path):
    Solution({"table": np.eye(3)}, {"levels": [3]}, CERTIFICATE, 1.5, "abc").save(tmp_path / "s")
    loaded = Solution.load(tmp_path / "s")
    assert np.array_equal(loaded.arrays["table"], np.eye(3))
    assert (loaded.facts, loaded.certificate) == ({"levels": [3]}, CERTIFICATE)
    assert (loaded.seconds, loaded.parameters_hash) == (1.5, "abc")


def test_damaged_cache_entry_is_solved_again(tmp_path, monkeypatch):
    monkeypatch.setenv("BATTENV_CACHE", str(tmp_path))
    solves = []

    def solve():
        solves.append(1)
        return Solution({"table": np.arange(100.0)})

    cached_solution("entry", solve), cached_solution("entry", solve)
    assert len(solves) == 1
    whole = (tmp_path / "entry.npz").read_bytes()
    flipped = whole.replace(np.float64(7).tobytes(), np.float64(8).tobytes())
    for damaged in (b"", whole[: len(whole) // 2], flipped):
        (tmp_path / "entry.npz").write_bytes(damaged)
        assert cached_solution("entry", solve).arrays["table"][7] == 7
    assert len(solves) == 4


def test_cache_that_cannot_be_written_only_warns(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("BATTENV_CACHE", str(tmp_path / "file" / "cache"))
    with pytest.warns(UserWarning, match="not cached"):
        assert battenv.make_agent("lp", "DemandChargeKnown-v0").certificate.kind == "exact"


def archive_with(path, member):
    store.save_archive(path, "solution", {}, {})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("table.npy", member)
    return path


def test_pickles_are_never_loaded(tmp_path):
    stream = io.BytesIO()
    np.save(stream, np.array([{"a": 1}], dtype=object), allow_pickle=True)
    (tmp_path / "pickle").write_bytes(pickle.dumps({"a": 1}))
    for path in (archive_with(tmp_path / "objects", stream.getvalue()), tmp_path / "pickle"):
        with pytest.raises(battenv.InputError, match=path.name):
            store.load_archive(path, "solution")


def test_array_that_claims_terabytes_is_refused(tmp_path):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(stream, header)
    with pytest.raises(battenv.InputError, match="damaged"):
        store.load_archive(archive_with(tmp_path / "huge", stream.getvalue()), "solution")


def test_newer_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "new").write_text(json.dumps({"format": "result", "format_version": 99}))
    with pytest.raises(battenv.InputError, match="upgrade battenv"):
        store.load_json(tmp_path / "new", "result")


def test_failed_write_leaves_the_old_file(tmp_path):
    store.write_text(tmp_path / "file", "old")
    with pytest.raises(ZeroDivisionError), store.atomic_write(tmp_path / "file") as stream:
        stream.write(b"new")
        raise ZeroDivisionError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
