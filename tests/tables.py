"""Two small tables of ramps, and short ways to read detectors, for the tests of reading files."""

import csv
import io

from experiments.files.detectors import read_detectors
from experiments.files.detectors.request import Request

HEADER = ["name", "capacity_veh_h", "minutes_to_destination", "early birds", "night owls"]


RAMPS = [
    HEADER,
    ["NA", 6000, 4.5, 1200, 0],
    ["007", 3600, 10, 700, 80.25],
    ["Côte", 1800, 15, 9, 1],
]


def as_csv(rows, number=str, **dialect):
    text = io.StringIO()
    cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    csv.writer(text, **dialect).writerows(cells)
    return text.getvalue()


PLAIN = "name,capacity_veh_h,minutes_to_destination,demand\nA,5400,5,900\nB,3600,12,1800\n"


ROWS = [[int(it) if it.isdigit() else it for it in line.split(",")] for line in PLAIN.split()]


def read_speeds(source, scenario, **request):
    return read_detectors({"speeds": source}, scenario, Request(**request)).readings["speeds"]


def read_counts(source, scenario, **request):
    return read_detectors({"counts": source}, scenario, Request(**request)).readings["counts"]
