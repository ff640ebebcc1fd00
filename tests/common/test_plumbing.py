"""Files, messages, settings and waits, which every command relies on."""

import gc
import gzip
import math
import shutil
import sys
import tempfile
from concurrent.futures import Future
from types import SimpleNamespace

import psutil
import pytest

from meshbench import InputError, errors
from meshbench.common import csv_files, files, processes, settings, terminal


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((f"name,scale\n{name},1\n", "utf-8") for name in ("ΔP", "€/MWh", "Москва", "ÖÄÜ")),
        *(("é.m", each) for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *((text, "cp1252") for text in ("Süd.m\n", "25°C.m\n", "name,scale\nÖÄÜ €,1\n")),
    ],
)
def test_a_short_text_is_read_as_it_was_written(text, encoding):
    assert files.decode(text.encode(encoding), "a.csv") == text
    assert files.is_unicode(text.encode(encoding)) == (encoding != "cp1252")


def test_what_editors_add_to_a_text_is_dropped():
    assert files.decode(b"\xef\xbb\xbfa\r\r\nb\r\nc\r\xe9\x1a", "a.csv") == "a\nb\nc\né"


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"ab\nc\0d", "line 2: a NUL byte"), ("ab".encode("utf-16")[:-1], "byte 4: damaged utf-16")],
)
def test_what_is_no_text_is_refused(content, words):
    with pytest.raises(InputError, match=f"a.csv, {words}"):
        files.decode(content, "a.csv")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def test_a_gzip_file_of_several_members_is_unpacked_once_and_leaves_nothing(tmp_path, scratch):
    (path := tmp_path / "numbers").write_bytes(gzip.compress(b"123") + gzip.compress(b"456"))
    packed = files.PackedFile(path)
    assert packed.unpacked.read_bytes() == b"123456"
    assert list(scratch.iterdir()) == [packed.unpacked]
    assert files.PackedFile(packed.unpacked).unpacked == packed.unpacked
    del packed
    assert not list(scratch.iterdir()) and path.exists()


def test_a_gzip_file_may_take_half_of_the_free_space(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=200))
    (path := tmp_path / "zeros.gz").write_bytes(gzip.compress(bytes(100)))
    assert files.PackedFile(path).unpacked
    path.write_bytes(gzip.compress(bytes(101)))
    with pytest.raises(InputError, match=r"zeros.gz: .* half of the free space"):
        assert files.PackedFile(path).unpacked


def test_a_failed_write_leaves_no_draft(tmp_path):
    files.write_atomically(tmp_path / "a", "é")
    assert (tmp_path / "a").read_bytes() == "é".encode()
    (tmp_path / "b").mkdir()
    with pytest.raises(InputError, match="b: cannot be written"):
        files.write_atomically(tmp_path / "b", b"1")
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a", "b"]


def test_only_the_drafts_of_named_files_are_removed(tmp_path):
    others = [".a.csv.mine.tmp", ".b.csv.12.tmp", "a.csv"]
    for name in (*others, files.draft_of(tmp_path / "a.csv").name):
        (tmp_path / name).touch()
    files.remove_drafts(tmp_path, ["a.csv"])
    assert sorted(each.name for each in tmp_path.iterdir()) == others


def test_an_output_is_refused_before_it_is_written(tmp_path):
    files.check_writable(tmp_path / "new.m")
    for path, words in ((tmp_path, "it is a folder"), (tmp_path / "a" / "b", "there is no folder")):
        with pytest.raises(InputError, match=words):
            files.check_writable(path)


def test_a_spreadsheet_takes_a_users_text_for_text():
    risky, plain = ["=A1", "-x", "@a", "'a", "1/2", "1e5", "TRUE"], ["case9", "1 a", "truer"]
    assert [*map(csv_files.guard, risky + plain)] == [f"'{each}" for each in risky] + plain


def test_lists_and_errors_in_a_message():
    assert errors.brief_list(range(3), 3) == "0, 1, 2"
    assert errors.brief_list(range(5), 3) == "0, 1, 2 and 2 more"
    assert [errors.in_a_sentence(each) for each in ("a", "abc")] == ["a", "a, b and c"]
    assert errors.suggestion("SCAEL", ["Scale", "name"]) == " Did you mean Scale?"
    assert errors.suggestion("load", ["scale"]) == ""
    assert errors.one_line(ValueError("a\n  b")) == "ValueError: a b"
    assert errors.one_line(SystemExit(3)) == "SystemExit: sys.exit(3) was called"


def test_the_place_of_an_error_is_its_last_line_in_the_users_file():
    code = compile("def fail():\n    raise ValueError\nfail()", "mine.py", "exec")
    with pytest.raises(ValueError) as caught:
        exec(code, {})
    assert str(errors.place_of(caught.value, errors.Place("mine.py", 9))) == "mine.py, line 2"
    assert str(errors.place_of(caught.value, errors.Place("other.py", 9))) == "other.py, line 9"


def test_text_for_a_terminal():
    assert "θ ≤ 5° ж".encode("ascii", terminal.SPELL_OUT) == rb"theta <= 5 deg \u0436"
    assert terminal.wrapped("use an approx-3", 14, "  ") == "use an\n  approx-3"
    assert terminal.shell_line(["a", "b c"], windows=False) == "a 'b c'"


@pytest.mark.parametrize(
    ("check", "good", "bad"),
    [
        (settings.check_timeout, [None, 0.1], [0, 1e9, math.nan]),
        (settings.check_penalty, [0, 5], [-0.1, math.inf, math.nan]),
        (settings.check_seed, [0, 10**9], [-1, 10**9 + 1, 1.5]),
        (settings.check_load_scale, [0.1], [0, math.inf, math.nan]),
        (settings.check_objective, ["cost", "losses"], ["time"]),
        (lambda seconds: settings.check_tightening(seconds, 2), [0.1], [None, True, 0, 1e9]),
        (lambda jobs: settings.check_tightening(None, jobs), [1], [0, 1.0, 2]),
        (lambda limit: settings.Settings(limit), ["current"], ["amps"]),
        (lambda penalty: settings.Settings(penalty=penalty), [0], [-1]),
    ],
)
def test_the_range_of_a_setting(check, good, bad):
    for value in good:
        check(value)
    for value in bad:
        with pytest.raises(InputError):
            check(value)


def test_a_solvers_time_limit_is_positive_or_absent():
    assert settings.solver_time_limit(math.inf) == {}
    assert set(settings.solver_time_limit(-1).values()) == {1e-3}
    assert settings.solver_time_limit(5) == {"ipopt.max_wall_time": 5, "clarabel.time_limit": 5}


def test_a_wait_ends_with_its_result_or_its_time():
    future = Future()
    with pytest.raises(TimeoutError):
        processes.result_of(future, 0.01)
    future.set_result(7)
    assert processes.result_of(future, 0) == 7


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can reset the peak")
def test_memory_is_in_mib():
    processes.reset_peak_memory()
    assert processes.peak_memory_mb() == pytest.approx(
        psutil.Process().memory_info().rss / 2**20, rel=0.01
    )
    assert 50 < processes.available_memory_mb() < psutil.virtual_memory().total / 2**20


def test_the_collector_comes_back_only_after_the_outer_pause():
    with processes.collector_paused():
        with processes.collector_paused():
            pass
        assert not gc.isenabled()
    assert gc.isenabled()
