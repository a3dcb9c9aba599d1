"""Tables of ramps."""

import pytest
from pytest import approx

from experiments import InputError, load_scenario, solve
from tests.tables import HEADER, PLAIN, RAMPS, ROWS, as_csv


def test_a_meter_may_be_left_empty(ramps):
    rows = [[*row, rate] for row, rate in zip(RAMPS, ["meter_veh_h", "", 600, ""], strict=True)]
    assert [ramp.meter_rate for ramp in ramps(as_csv(rows)).ramps] == [None, 10, None]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('A,"1,800",5,10,10', "row 2: capacity_veh_h = '1,800'; that could be 1.8 or 1800"),
        ("A,,5,10,10", "row 2: capacity_veh_h is empty"),
        ("A,NA,5,10,10", "row 2: capacity_veh_h = 'NA'"),
        ("A,1800,5,10", "row 2: night owls is empty"),
        ("A,1800,5,-10,10", "row 2: early birds = '-10'"),
        ("A,1,800,5,10,10", "row 2 has 6 cells and the header 5"),
        ('"A,1800,5,10,10', "line 2 opens a quote"),
        ("A,1800,5,10,10\nTotal,1800,5,10,10", "row 3: name = 'Total'; a row of totals"),
        ("", "has no rows"),
    ],
)
def test_a_bad_ramp_is_an_error_with_its_row(ramps, row, message):
    with pytest.raises(InputError, match=f"table.csv: {message}"):
        ramps(f"{','.join(HEADER)}\n{row}\n")


@pytest.mark.parametrize(
    "header",
    [
        "Ramp,Capacity (vph),Minutes to destination,Demand (veh),Ramp meter rate",
        "On-ramp,Capacity (veh/hr),Time to destination (min),Vehicles,Metering rate (vph)",
    ],
)
def test_the_headings_that_people_use(road, header, caplog):
    scenario = road(f"{header}\nA,5400,5,900,900\nB,3600,12,1800,900\n")
    assert [(ramp.name, 60 * ramp.meter_rate) for ramp in scenario.ramps] == [
        ("A", 900),
        ("B", 900),
    ]
    assert solve(scenario).social_cost == approx(38_250)
    (line,) = caplog.messages
    assert "2 rows, name from" in line
    assert "meter_veh_h from" in line


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("capacity_veh_h", "Capacity (veh/min)"),
        ("demand", "Demand (veh/h)"),
        ("demand", "Demand %"),
    ],
)
def test_a_heading_in_other_units_is_not_taken_for_ours(road, old, new):
    with pytest.raises(InputError, match=f"no column '{old}'.*recognised: 'name'.*not recognised"):
        road(PLAIN.replace(old, new))


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (PLAIN.replace("name", "Ramp") + "Total,9000,17,2700", 4),
        (PLAIN + ",9000,17,2700", 4),
        (PLAIN + "Summa,,,2700", 4),
        (PLAIN.replace("A,", "Corridor,9000,17,2700\nA,"), 2),
        (PLAIN + "North,9000,17,2700\nC,1800,20,500", 4),
    ],
)
def test_a_total_is_known_by_its_sums(road, text, row):
    with pytest.raises(InputError, match=f"row {row}.* a row of totals"):
        road(text)


def test_a_ramp_that_is_partly_a_sum_by_chance_is_a_ramp(road, caplog):
    assert len(road(PLAIN + "C,9000,2,2700").ramps) == 3
    assert not caplog.text
    assert len(road(PLAIN + "C,9000,20,2700").ramps) == 3
    assert "row 4 is read as a ramp, though" in caplog.text


@pytest.mark.parametrize("content", [PLAIN, ROWS])
def test_a_table_in_place_of_a_scenario_shows_how_to_name_it(save, content):
    with pytest.raises(InputError, match=r'ramps_file = "table\.(csv|xlsx)"'):
        load_scenario(save(content))
