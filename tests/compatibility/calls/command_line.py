"""The commands to record: each with its flags, its exit codes, and the output that a script would parse."""

from tests.compatibility.calls.data import AT, OUTCOMES, PAIRS, PREDICTIONS, RICH_PAIRS, RICH_ROWS, as_text

COMMANDS = (
    "serve calibrate predict observe outcomes correct pairs erase monitor evaluate list export import delete"
)
FILES = {
    "pairs.csv": as_text(PAIRS),
    "rich.tsv": as_text(RICH_PAIRS, "\t"),
    "new.csv": as_text({"order": ["a", "b", "007", "é", "e"], "prediction": AT}),
    "rich-new.csv": as_text(RICH_ROWS),
    "odd.csv": "guess;truth\n1,5;2\nx;3\n",
    "seen.csv": "order,prediction,outcome\na,-1,2\nz,4.4445,3\n",
    "changed.csv": "order,prediction,outcome\na,-1,5\ny,5.5555,3\n",
    "late.csv": "order,outcome\nb,2\n",
    "mended.csv": "order,outcome\nb,3\n",
    "shifted.csv": as_text({"prediction": PREDICTIONS, "outcome": [y + 50 for y in OUTCOMES]}),
}


def run(line, **more):
    return {"line": line, **more}


def calls():
    return [
        *(run(f"{command} --help", prints="flags") for command in COMMANDS.split()),
        run("--version", prints="prose"),
        run("calibrate eta pairs.csv", prints="prose", files=FILES),
        run("calibrate eta pairs.csv --json --alpha 0.2 --outcome-min -20 --interval-type equal_tailed"),
        run("calibrate rich rich.tsv --json --url {url} --timeout 60"),
        run("calibrate odd odd.csv --json --prediction-column guess --skip-bad-rows"),
        run("calibrate odd - --json --adaptive", stdin=FILES["seen.csv"]),
        run("predict eta -1 3.2505", prints="prose"),
        run("predict eta -1 3.2505 --json", key="client"),
        run("predict eta 3.2505 --json --alpha 0.3 --interval-type upper --version 1"),
        run("predict rich 3.2505 --json --group 007 --scale 1.5"),
        run("predict eta new.csv --interval-type lower", prints="csv"),
        run("predict eta - --prefix eta_", prints="csv", stdin=FILES["new.csv"]),
        run("predict rich rich-new.csv -o out.tsv", prints="prose", writes="out.tsv"),
        run("predict rich rich-new.csv --json --output out.json", prints="prose", writes="out.json"),
        run("predict eta new.csv --json --id-column order"),
        run("predict eta new.csv -o new.csv --overwrite-input", prints="prose", writes="new.csv"),
        run("observe eta seen.csv --json --id-column order"),
        run("observe eta seen.csv --json --id-column order"),
        run("observe eta changed.csv --json --id-column order"),
        run("outcomes eta late.csv --json --id-column order"),
        run("correct eta mended.csv --json --id-column order"),
        run("erase eta --id b --yes --json"),
        run("pairs eta --id b --json"),
        run("monitor eta --json --check"),
        run("monitor eta --check-coverage", prints="prose"),
        run("evaluate eta --json --n-splits 2 --seed 1 --test-share 0.25 --max-pairs 1000 --by-group"),
        run("list --json"),
        run("export eta --version 1"),
        run("export rich -o export.json", prints="prose", writes="export.json"),
        run("import copy export.json --json"),
        run("delete copy --json"),
        run("delete copy --yes --json"),
        # The drift test draws its own random numbers. Given more pairs to rank among, it finds the shift.
        run("observe eta pairs.csv --json"),
        run("observe eta shifted.csv --json"),
        run("monitor eta --check", prints="prose"),
        run("monitor eta", prints="prose"),
        run("predict nobody 1 --json"),
        run("predict eta new.csv --json -o new.csv"),
        run("calibrate eta missing.csv --json"),
        run("calibrate eta odd.csv --json"),
        run("predict eta 1 --colour red", prints="prose"),
        run("list --json --url {url}/elsewhere"),
        run("list --json", key=None),
        run("delete eta -y --json", key="client"),
    ]
