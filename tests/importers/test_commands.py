import csv
import json

import pytest
from typer.testing import CliRunner

from gridmend.cli.main import app
from tests.importers.models import HEAD, line, load, write

FORMULA = '=HYPERLINK("x")'


def run(command, exit_code=0):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == exit_code
    return result.stdout


@pytest.fixture(autouse=True)
def feeder(tmp_path, monkeypatch):
    """Six kilometres due north, with a load on one phase that drops three times as far as the linear model says."""
    monkeypatch.chdir(tmp_path)
    body = line("l1", "s", "a", 3) + line("l2", "a", "b", 3) + load("b.1", 2100) + "LatLongCoords map.csv"
    write(tmp_path / "master.dss", HEAD.replace("pu=1 ", "pu=1.05 ") + body)
    write(tmp_path / "map.csv", "s,45,7\na,45.027,7\nb,45.054,7\n")
    write(tmp_path / "crews.csv", f"id,lon,lat\n{FORMULA},7,45\n")
    write(tmp_path / "faults.csv", "id,bus,repair_min\n@F1,b,60\n")
    assert "2,100.0 kW" in run("import master.dss --output network.json")


PLAN = "plan network.json --crews crews.csv --faults faults.csv --method rule -o plan.json --save-situation now.json"


def test_two_commands_lead_from_a_model_to_a_restored_storm():
    summary = json.loads(run("simulate network.json --seed 1 --faults 1 --json"))
    assert (summary["restored_kw"], summary["unsafe_operations"]) == (2100, 0)


def test_a_plan_from_tables_goes_out_as_csv_with_no_formula_and_as_geojson(tmp_path):
    run(f"{PLAN} --csv plan.csv")
    repair, restore = csv.DictReader((tmp_path / "plan.csv").read_text("utf-8-sig").splitlines())
    assert (repair["crew"], repair["target"], restore["action"]) == (f"'{FORMULA}", "'@F1", "form")
    assert float(repair["finish_min"]) == pytest.approx(6 / 30 * 60 + 60, abs=0.05)
    run("export network.json now.json plan.json --geojson plan.geojson")
    features = json.loads((tmp_path / "plan.geojson").read_text())["features"]
    (route,) = (feature["geometry"] for feature in features if feature["properties"]["layer"] == "route")
    assert route["coordinates"] == [pytest.approx([7, 45]), pytest.approx([7, 45.054])]


def test_verify_fails_on_a_violation_and_the_planner_takes_its_margin(tmp_path):
    run(PLAN)
    run("verify network.json now.json plan.json")
    found = json.loads(run("verify network.json now.json plan.json --model master.dss --json", exit_code=1))
    assert "low voltage" in {violation["kind"] for violation in found["violations"]}
    assert found["suggested_margin_pu"] > 0.045
    run(f"{PLAN} --voltage-margin 0.045")  # leaves a band of 0.01 pu, too narrow for this feeder
    assert json.loads((tmp_path / "plan.json").read_text())["unserved"][0]["load_kw"] == 2100
