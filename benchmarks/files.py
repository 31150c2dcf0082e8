"""Times the loading of long tables of readings beside `csv.reader` on the same file, at a size and at a tenth of it.

    python benchmarks/files.py [--rows 2300000] [--repeats 3]

Each load is a process of its own, which gives its CPU time and peak memory. The values loaded are checked against
those written. The exit code is 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import csv
import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polyconsensus.topology.readings.load import load_readings
from polyconsensus.topology.readings.parsing.request import Request

SENSORS = 54
MOST_TIMES_CSV = 5
MOST_MIB = 1024
MOST_GROWTH = 13  # for ten times the rows; sorting takes n log n


@dataclass(frozen=True)
class Kind:
    separator: str
    header: str
    row: Callable[[int, int, float, str], str]  # of the epoch, sensor, reading and date
    request: Request


def _lab_row(epoch: int, sensor: int, reading: float, date: str) -> str:
    """As in the Intel lab's log: no header, eight columns, and some rows without their light reading."""
    light = "" if (epoch + sensor) % 25 == 0 else "45.08"
    return f"{date} {epoch} {sensor} {reading} {reading + 17:.4f} {light} 2.69964"


KINDS = {
    "lab log, by epoch": Kind(" ", "", _lab_row, Request(("5",), id_column="4", time_column="3")),
    "lab log, by date and time": Kind(" ", "", _lab_row, Request(("5",), id_column="4", time_column="1")),
    "time,id,value": Kind(
        ",",
        "time,id,value",
        lambda epoch, sensor, reading, _: f"{epoch},{sensor},{reading}",
        Request(time_column="time"),
    ),
    "quoted dates": Kind(
        ",",
        '"time","id","value"',
        lambda _, sensor, reading, date: f'"{date}","{sensor}",{reading}',
        Request(time_column="time"),
    ),
}


def write(path: Path, kind: Kind, rows: int) -> list[float]:
    """Returns each sensor's last reading. A tenth of the readings are absent, and rows are in order of sensor."""
    rng = np.random.default_rng(0)
    each, last = rows // SENSORS, []
    with path.open("w") as file:
        file.write(kind.header + "\n" * bool(kind.header))
        for sensor in range(1, SENSORS + 1):
            epochs = np.sort(rng.choice(each * 10 // 9, each, replace=False)) + 1
            readings = np.round(20 + rng.standard_normal(each), 4).tolist()
            moments = np.datetime64("2004-02-28", "us") + epochs * 31_000_000 + rng.integers(10**6, size=each)
            dates = (date.replace("T", " ") for date in np.datetime_as_string(moments).tolist())
            entries = zip(epochs.tolist(), readings, dates, strict=True)
            file.writelines(kind.row(epoch, sensor, reading, date) + "\n" for epoch, reading, date in entries)
            last.append(readings[-1])
    return last


def measure(path: Path, kind: Kind) -> dict[str, Any]:
    before_mib, start = _peak_mib(), time.process_time()
    with path.open(newline="") as file:
        for _ in csv.reader(file, delimiter=kind.separator):
            pass
    middle = time.process_time()
    series = load_readings(path, [str(sensor + 1) for sensor in range(SENSORS)], kind.request).series
    end = time.process_time()
    assert series is not None and series.last_round is not None
    return {
        "csv_s": middle - start,
        "load_s": end - middle,
        "peak_mib": _peak_mib(),
        "added_mib": _peak_mib() - before_mib,
        "last": series.at(series.last_round).ravel().tolist(),
    }


def _peak_mib() -> float:
    """Linux only. `getrusage` would count the parent's peak too."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def medians(name: str, rows: int, repeats: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings.txt")
        last = write(path, KINDS[name], rows)
        command = [sys.executable, __file__, "--measure", name, str(path)]
        runs = [json.loads(subprocess.check_output(command)) for _ in range(repeats)]
        file_mib = path.stat().st_size / 2**20
    if any(run.pop("last") != last for run in runs):
        raise SystemExit(f"{name}: the readings loaded are not those written")
    return {"file_mib": file_mib, **{key: float(np.median([run[key] for run in runs])) for key in runs[0]}}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2_300_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        print(json.dumps(measure(Path(options.measure[1]), KINDS[options.measure[0]])))
        return 0
    print("| table | file, MiB | csv.reader, s | load, s | ratio | peak, MiB | growth: time | memory | targets |")
    print("|---" * 9 + "|")
    missed = False
    for name in KINDS:
        small, large = (medians(name, rows, options.repeats) for rows in (options.rows // 10, options.rows))
        ratio = large["load_s"] / large["csv_s"]
        slower, larger = large["load_s"] / small["load_s"], large["added_mib"] / small["added_mib"]
        holds = ratio <= MOST_TIMES_CSV and large["peak_mib"] < MOST_MIB and max(slower, larger) <= MOST_GROWTH
        missed |= not holds
        print(
            f"| {name} | {large['file_mib']:.0f} | {large['csv_s']:.2f} | {large['load_s']:.2f} | {ratio:.1f} | "
            f"{large['peak_mib']:.0f} | {slower:.1f} | {larger:.1f} | {'met' if holds else 'MISSED'} |",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
