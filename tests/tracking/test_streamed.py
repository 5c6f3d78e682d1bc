import json
import random
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

from oed.core.errors import InputError, OedWarning
from oed.files.store.folder import OutputFolder
from oed.tracking import Tracker
from oed.tracking.live.streamed import StreamedRun
from oed.tracking.track_tables import ReadingsTable
from tests.support import periodic

PROBLEM = periodic.problem(learn=["drift"])
HEADER = b"time,name,value\n"
VALUES = np.random.default_rng(0).normal(3, 0.3, (8, 3)).round(4)
ROWS = [f"{t / 10},S{s + 1},{VALUES[t, s]}\n".encode() for t in range(8) for s in range(3)]
CLEAN = HEADER + b"".join(ROWS)
FAULTY_ROWS = [*ROWS[:4], b"0.1,S2,oops\n", *ROWS[4:10], b"0.1,S1,3\n", *ROWS[11:-1]]
FAULTY = HEADER + b"".join(FAULTY_ROWS)


def follow(
    folder, content, *, strict=False, kill_after=None, save_after=None, size=4096, **options
):
    """Run as the command does. Return the run, with the `emitted` lines and the `complaints`."""
    folder.mkdir(exist_ok=True)
    emitted, complaints, worked = [], [], 0
    table, out = ReadingsTable(**options), OutputFolder(folder)
    run = StreamedRun(PROBLEM, table, "in.csv", out, emitted.append, complaints.append)
    run.emitted, run.complaints = emitted, complaints
    with closing(run):
        for chunk in [None, *(content[at : at + size] for at in range(0, len(content), size)), b""]:
            if chunk is not None:
                run.receive(chunk, strict)
            for _ in run.work():
                worked += 1
                if worked == save_after:
                    run.save()
                if worked == kill_after:
                    return run
        run.save()
        run.finish()
    return run


def logs(folder):
    return [(folder / name).read_text() for name in ("estimates.jsonl", "skipped.csv")]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run = follow(folder, FAULTY)
    run.logs = logs(folder)
    return run


def test_a_stream_gives_what_the_tracker_gives(tmp_path):
    tracker = Tracker(PROBLEM)
    expected = [tracker.update(step / 10, values) for step, values in enumerate(VALUES)]
    lines = [json.loads(line) for line in follow(tmp_path, CLEAN, size=7).emitted]
    assert [line["parameters"] for line in lines] == [e.parameters.as_dict() for e in expected]
    assert [s["next"] for s in lines[-1]["sensors"]] == expected[-1].next_positions.tolist()
    assert [region["mean"] for region in lines[-1]["regions"]] == expected[-1].mean[3:].tolist()


@pytest.mark.parametrize(
    ("row", "kind", "reason"),
    [
        (b"0.2,S2,abc", "malformed", "'abc', which is not a number"),
        (b"0.2,S2,1e300", "malformed", "marks a missing value"),
        (b"0.2,S2,inf", "malformed", "not a number"),
        (b"0.2,S22,3", "malformed", "no sensor 'S22'"),
        (b",S2,3", "malformed", "no time"),
        (b"0.2,S2,3,4", "malformed", "4 cells"),
        (b"0.2,S2", "malformed", "ends before"),
        (b'0.2,"S2,3', "malformed", ""),
        (b"0.2,S2,\x00\x81", "malformed", ""),
        pytest.param(b"7" * 3_000_000, "malformed", "limit", id="overlong"),
        (b"2030-01-01,S2,3", "malformed", "readings.time_unit"),
        (b"2000,S2,3", "malformed", "leaps from 0.2 to 2000"),
        (b"0.1,S2,3", "late", "0.1 is past"),
        (b"0.2,S1,3", "late", "'S1' has been read"),
    ],
)
def test_a_faulty_row_is_reported_by_line_and_changes_nothing(tmp_path, row, kind, reason):
    run = follow(tmp_path / "a", HEADER + b"".join([*ROWS[:7], row + b"\n", *ROWS[7:12]]))
    assert run.emitted == follow(tmp_path / "b", HEADER + b"".join(ROWS[:12])).emitted
    (complaint,) = run.complaints
    assert complaint.startswith(f"in.csv, line 9: skipped as {kind}: ") and reason in complaint
    assert run.rows[kind] == 1 and run.rows["used"] == 12


def test_a_marker_is_refused_until_it_is_declared(tmp_path):
    rows = HEADER + b"0,S1,3\n0,S2,-9999\n"
    assert "set `nodata` = -9999" in follow(tmp_path / "plain", rows).complaints[0]
    run = follow(tmp_path / "declared", rows, nodata=-9999.0)
    assert (run.rows["used"], run.rows["missing"], run.complaints) == (1, 1, [])


def test_missing_outlying_and_much_later_readings(tmp_path):
    rows = b"0,S1,3\n0,S2,\n0,S3,NaN\n1,S1,-4321\n1,S2,3\n500,S1,3\n500,S2,3\n900,S1,3\n"
    run = follow(tmp_path, HEADER + rows)
    lines = [json.loads(line) for line in run.emitted]
    assert [(line["time"], line["readings"]) for line in lines] == [
        (0, 1),
        (1, 1),
        (500, 2),
        (900, 1),
    ]
    assert run.rows == {"used": 5, "missing": 2, "malformed": 0, "late": 0, "outlying": 1}
    assert "line 5: skipped as outlying" in run.complaints[0]


def test_positions_and_dates_are_read(tmp_path):
    rows = "Time;Station;x;y;Reading\r\n1970-01-02T07:00+01:00;S1;0,25;2,5;3,1\r\n30;S2;9;9;3\r\n"
    run = follow(tmp_path, rows.encode("utf-16"), time_unit="days")
    (line,) = map(json.loads, run.emitted)
    assert (line["time"], line["date"]) == (1.25, "1970-01-02T06:00:00+00:00")
    assert line["sensors"][0]["at"] == [0.25, 2.5]
    assert "outside the domain" in run.complaints[0]


@pytest.mark.parametrize("resend", ["everything", "the last rows", "nothing"])
@pytest.mark.parametrize(("save_after", "kill_after"), [(None, 2), (4, 5), (4, 14), (13, 23)])
def test_a_killed_run_loses_and_repeats_nothing(tmp_path, unbroken, save_after, kill_after, resend):
    first = follow(tmp_path, FAULTY, save_after=save_after, kill_after=kill_after)
    for name in ("estimates.jsonl", "oed-checkpoint/received.jsonl"):
        with (tmp_path / name).open("ab") as file:
            file.write(b'{"torn')
    again = {"everything": FAULTY, "the last rows": b"".join(FAULTY_ROWS[-5:]), "nothing": b""}
    second = follow(tmp_path, again[resend])
    assert logs(tmp_path) == unbroken.logs and second.rows == unbroken.rows
    assert first.emitted + second.emitted == unbroken.emitted
    assert first.complaints + second.complaints == unbroken.complaints


@pytest.mark.parametrize("seed", range(6))
def test_a_file_that_grows_by_any_bytes_gives_the_unbroken_run(tmp_path, unbroken, seed):
    for size in sorted(random.Random(seed).sample(range(len(HEADER), len(FAULTY)), 3)):
        follow(tmp_path, FAULTY[:size], strict=True)
    assert follow(tmp_path, FAULTY, strict=True).rows == unbroken.rows
    assert logs(tmp_path) == unbroken.logs


@pytest.mark.parametrize("header", [HEADER, b""])
@pytest.mark.parametrize("rows", [1, 7, 9])
def test_a_new_stream_continues_one_that_ended_without_a_line_end(tmp_path, unbroken, header, rows):
    follow(tmp_path, HEADER + b"".join(FAULTY_ROWS[:rows])[:-1])
    assert follow(tmp_path, header + b"".join(FAULTY_ROWS[rows:])).rows == unbroken.rows
    assert logs(tmp_path)[0] == unbroken.logs[0]


@pytest.mark.parametrize("changed", [b"0.0,S1,2.5\n", b"".join(FAULTY_ROWS).replace(b"oops", b"3")])
def test_a_file_that_rewrites_the_past_is_refused(tmp_path, unbroken, changed):
    follow(tmp_path, FAULTY)
    with pytest.raises(InputError, match="`overwrite`"):
        follow(tmp_path, HEADER + changed, strict=True)
    assert follow(tmp_path, FAULTY).emitted == [] and logs(tmp_path) == unbroken.logs


def test_a_damaged_checkpoint_is_made_again_from_the_inbox(tmp_path, unbroken):
    follow(tmp_path, FAULTY)
    (tmp_path / "oed-checkpoint" / "tracker.npz").write_bytes(b"PK")
    with pytest.warns(OedWarning, match="damaged"):
        run = follow(tmp_path, HEADER)
    assert run.emitted == [] and run.rows == unbroken.rows and logs(tmp_path) == unbroken.logs


def test_estimates_may_be_moved_away_between_runs(tmp_path, unbroken):
    follow(tmp_path, HEADER + b"".join(FAULTY_ROWS[:7]))
    earlier = (tmp_path / "estimates.jsonl").rename(tmp_path / "old.jsonl").read_text()
    with pytest.warns(OedWarning, match="moved"):
        follow(tmp_path, FAULTY)
    assert earlier + logs(tmp_path)[0] == unbroken.logs[0]


@pytest.mark.slow
def test_nothing_is_kept_for_each_row(tmp_path):
    out, held = OutputFolder(tmp_path), []
    with closing(StreamedRun(PROBLEM, ReadingsTable(), "-", out, len, len)) as run:
        run.receive(HEADER, strict=False)
        tracemalloc.start()
        for step in range(2001):
            run.receive(f"{step},S1,3.0{step}\n{step},S2,bad{step}\n".encode(), strict=False)
            list(run.work())
            if step % 1000 == 0:
                held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert run.rows["malformed"] == 2001
    assert held[2] - held[1] < 8 * 1000


@pytest.mark.parametrize(
    ("date", "options"),
    [
        ("13.01.1970 06:00", {}),
        ("13 Jan 1970 6:00 am", {}),
        ("1970-01-13T06", {}),
        ("1970-01-13T0700+01", {}),
        ("13/01/1970 06:00", {"day_first": True}),
        ("01/13/1970 06:00", {"day_first": False}),
    ],
)
def test_a_stream_takes_the_dates_that_a_table_does(tmp_path, date, options):
    run = follow(tmp_path, HEADER + f"{date},S1,3\n".encode(), time_unit="days", **options)
    assert json.loads(run.emitted[0])["time"] == 12.25


def test_the_order_of_day_and_month_is_not_guessed_row_by_row(tmp_path):
    run = follow(tmp_path, HEADER + b"12/01/1970,S1,3\n13/01/1970,S1,3\n", time_unit="days")
    assert not run.emitted and ["readings.day_first" in c for c in run.complaints] == [True] * 2
