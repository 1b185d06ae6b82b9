import json
import subprocess
import sys

import pytest

import gridmend
from gridmend.demo.processes import free_ports
from tests.command_line import gridmend as run
from tests.feeders import feeder, situation

TOY = feeder("s -r- a -m- b", {"a": 600})


@pytest.fixture
def files(tmp_path):
    (tmp_path / "n.json").write_text(TOY.model_dump_json())
    (tmp_path / "s.json").write_text(situation(TOY, {"b": 100}, crews=[{"id": "C\x1b[2J"}]).model_dump_json())
    return tmp_path / "n.json", tmp_path / "s.json"


def test_plan_prints_routes_and_steps_and_writes_the_file(files, tmp_path):
    result = run("plan", *files, "--time-limit", 30, "--output", tmp_path / "p.json.gz")
    assert "Crew C\\x1b[2J\n     0:00 -  0:05  open ab\n     0:05 -  1:45  repair Fb" in result.stdout
    assert "0:05  close sa" in result.stdout
    assert gridmend.read_plan(tmp_path / "p.json.gz").cost == 50 + 110


def test_a_wrong_file_gets_one_line_and_no_traceback(files):
    files[1].write_text(files[1].read_text().replace('"bus":"b"', '"bus":"x"'))
    result = run("plan", *files)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == f"error: {files[1]}: faults[0].bus: the network has no bus 'x'\n"


@pytest.mark.parametrize(
    ("arguments", "variables", "message"),
    [
        (["plan", "nowhere.json", "s.json"], {}, "nowhere.json: cannot be read: No such file"),
        (["plan", "ieee123", "s.json", "--time-limit", "nan"], {}, "--time-limit: must be above 0"),
        (["plan", "ieee123", "s.json", "-o", "no/where.json"], {}, "no such folder"),
        (["serve", "tracker"], {"GRIDMEND_HTTP_PORT": "web"}, "GRIDMEND_HTTP_PORT: Input should be a valid integer"),
        (["topics"], {"GRIDMEND_REDIS_URL": "hunter2"}, "GRIDMEND_REDIS_URL: must start with redis://"),
        (
            ["topics"],
            {"GRIDMEND_KAFKA_SERVERS": f"127.0.0.1:{free_ports(1)[0]}"},
            "Kafka (GRIDMEND_KAFKA_SERVERS): Unable to bootstrap",
        ),
    ],
    ids=range(6),
)
def test_each_mistake_names_its_cause(arguments, variables, message):
    result = run(*arguments, **variables)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr
    assert "hunter2" not in result.stderr


def test_simulate_ends_with_one_line_of_json():
    result = run("simulate", "ieee123", "--seed", 3, "--faults", 2, "--json")
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["restored_kw"], summary["total_kw"], summary["unsafe_operations"]) == (
        0,
        3490,
        3490,
        0,
    )
    assert min(summary["duration_min"], summary["cost"], summary["plans"]) > 0


def test_help_loads_nothing_heavy():
    code = "import sys, gridmend.cli.main; print({'numpy', 'numba', 'pydantic', 'aiokafka'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_the_public_names_all_load():
    assert [getattr(gridmend, name).__name__ for name in gridmend.__all__] == gridmend.__all__
