"""Ordinary files that could be misread with exit code 0, each with its right result."""

import csv
import gzip
import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import proxel
from proxel.cli import main
from tests.cli.sample import write


def fitted(run, content, flags, name="t.csv"):
    write(name, content)
    outcome = run(f"fit {name} {flags} -o m --json")
    return json.loads(outcome.stdout), proxel.load("m")


def predicted(run, content, flags="", name="n.csv"):
    write(name, content)
    return list(csv.reader(io.StringIO(run(f"predict m {name} {flags}").stdout)))[1:]


def has_note(outcome, *words):
    return any(all(word in note for word in words) for note in outcome["notes"])


def command(line, **options):
    return subprocess.run([sys.executable, "-m", "proxel", *line.split()], check=True, **options)


def test_the_model_remembers_its_decimal_mark(run):
    rows = "54,5\t2.310\t285,5\n33,5\t3.400\t373,5\n81,5\t2.750\t356,5\n61,5\t5.200\t581,5\n"
    fitted(run, "area\tincome\tprice\n" + rows, "--target price --penalty none", "t.tsv")
    assert float(predicted(run, "area\tincome\n60\t3.400\n", name="n.tsv")[0][0]) == pytest.approx(
        400
    )


@pytest.mark.parametrize(("policy", "middle"), [("fill", 5.0), ("drop", None)])
def test_an_empty_row_keeps_its_place(run, policy, middle):
    fitted(
        run, "a,b,y\n1,2,3\n2,1,3\n3,4,7\n4,3,7\n", "--target y --task regression --penalty none"
    )
    first, second, third = (
        row[0] for row in predicted(run, "a,b\n1,2\n,\n4,3\n", f"--missing {policy}")
    )
    assert (float(first), float(third)) == pytest.approx((3, 7))
    assert second == "" if middle is None else float(second) == pytest.approx(middle)


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform == "win32", reason="It has no /dev.")
@pytest.mark.parametrize("source", ["-", "/dev/stdin"])
def test_a_pipe_gives_all_its_rows(source):
    rows = "".join(f"{k % 7}.5 1:{k % 7} 2:{k % 3}\n" for k in range(2000))
    done = command(
        f"fit {source} --format libsvm --json", input=rows, text=True, capture_output=True
    )
    assert json.loads(done.stdout)["rows"] == 2000


@pytest.mark.skipif(sys.platform == "win32", reason="It has no /dev.")
def test_appending_to_standard_output_erases_nothing(run):
    fitted(run, "x,y\n1,1.5\n2,2.5\n3,3.7\n", "--target y")
    write("all.csv", "earlier\n")
    with open("all.csv", "a") as stream:
        command("predict m t.csv -o /dev/stdout", stdout=stream)
    assert Path("all.csv").read_text().splitlines()[:2] == ["earlier", "prediction"]


def test_an_unreadable_value_is_told_from_a_missing_one(run):
    table = "kids,y\n0,1.5\n1,2.5\n2,3.5\n,2.1\n3+,9.9\n1,2.2\n"
    outcome, _ = fitted(run, table, "--target y --missing fill")
    assert has_note(outcome, "'kids'", "1 unreadable", "'3+'", "--text")
    assert has_note(outcome, "'kids'", "1 missing")


def test_a_row_of_data_is_no_header(run):
    write("t.csv", "6,148,1\n1,85,0\n8,183,1\n5,116,0\n3,78,1\n2,197,0\n")
    assert "--no-header" in run("fit t.csv --target 3", 2).stderr
    assert json.loads(run("fit t.csv --target 3 --no-header --json").stdout)["rows"] == 6


LINE = [(1, 3.0), (2, 5.0), (3, 7.0), (5, 11.0), (8, 17.0)]
SAME_LINE = {
    "pandas": ("Unnamed: 0,x,y", "{k},{x},{y}"),
    "write.csv": ('"","x","y"', '"r{k}",{x},{y}'),
    "write.table": ('"x" "y"', '"r{k}" {x} {y}'),
    "aligned": ("   x        y", "{x:4} {y:8}"),
    "arff": ("@relation t\n@attribute x numeric\n@attribute y real\n@data", "{x},{y}"),
    "percent": ("x,y", "{x}%,{y}"),
    "currency": ("x,y", '"${x}.00",{y}'),
    "unit": ("x;y", "{x} kg;{y}"),
    "iso dates": ("x,y", "2024-01-{day},{y}"),
    "european dates": ("x,y", "{day}.01.2024,{y}"),
    "american dates": ("x,y", "1/{day}/2024,{y}"),
    "spelt dates": ("x,y", "{day} Jan 2024,{y}"),
}


@pytest.mark.parametrize("form", SAME_LINE)
def test_each_form_gives_the_same_slope(run, form):
    header, row = SAME_LINE[form]
    rows = (row.format(k=k, x=x, y=y, day=12 + x) for k, (x, y) in enumerate(LINE))
    outcome, model = fitted(run, "\n".join([header, *rows]), "--target y --penalty none", "t.txt")
    assert model.coefficients() == {"x": pytest.approx(2)}
    assert outcome["notes"] or form in ("aligned", "arff")


def test_accountants_negatives_and_booleans(run):
    table = "x,flag,y\n(1.50),yes,1.5\n2.00,No,2\n(3.00),TRUE,0\n4.00,false,4\n1.00,Y,4\n"
    _, model = fitted(run, table, "--target y --penalty none")
    assert model.coefficients() == {"x": pytest.approx(1), "flag": pytest.approx(3)}


def test_a_total_is_no_sample(run):
    table = "region,ads,sales\nN,10,100.5\nS,20,180.5\nE,15,160.5\nW,5,70.5\nTotal,50,512\n"
    outcome, _ = fitted(run, table, "--target sales --ignore region")
    assert outcome["rows"] == 4
    assert has_note(outcome, "Total")


@pytest.mark.parametrize(
    "labels", [["1.1", "1.10", "1.2"], ["007", "7a", "8"], ["accept\xe9", "refus\xe9", "\xfc"]]
)
def test_labels_keep_their_spelling(run, labels):
    table = "x,y\n" + "".join(f"{k // 2},{labels[k // 2]}\n" for k in range(6))
    outcome, _ = fitted(run, table, "--target y --task classification --alpha 1e-4")
    assert outcome["classes"] == labels
    assert predicted(run, "x\n0\n1\n2\n") == [[label] for label in labels]


def test_a_level_matches_in_another_spelling(run):
    fitted(run, "cls,y\n1,3.5\n2,1.5\n1,3.1\n2,1.1\n", "--target y --text cls")
    assert predicted(run, "cls\n1.0\n2.0\n") == predicted(run, "cls\n1\n2\n")


def test_names_and_counts_get_advice(run):
    table = "name,x,y\n" + "".join(f"p{k},{k % 5},{k % 4}\n" for k in range(30))
    outcome, _ = fitted(run, table, "--target y")
    assert has_note(outcome, "'name'", "--ignore")
    assert has_note(outcome, "--task")


def test_a_workbook_and_its_sheets(run):
    with pd.ExcelWriter("t.xlsx") as book:
        pd.DataFrame({"about": ["nothing"]}).to_excel(book, sheet_name="Notes", index=False)
        days = pd.to_datetime([f"2024-01-0{x}" for x, _ in LINE])
        pd.DataFrame({"x": days, "y": [y for _, y in LINE]}).to_excel(book, sheet_name="Data")
    for sheet in "Data", "2":
        run(f"fit t.xlsx --sheet {sheet} --target y --penalty none -o m")
        assert proxel.load("m").coefficients() == {"x": pytest.approx(2)}
    assert "'Data'" in run("fit t.xlsx --sheet Other --target y", 2).stderr


def far_corner(path):
    pd.DataFrame({"x": [1], "y": [2]}).to_excel(content := io.BytesIO(), index=False)
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="B2"', b'r="XFD1048576"'))


def padded(path, member):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        if path.endswith("xlsx"):
            archive.writestr("[Content_Types].xml", "<Types/>")
        with archive.open(member, "w") as stream:
            for _ in range(20):
                stream.write(b"0,0\n" * 2**22)


BOMBS = {
    "corner.xlsx": far_corner,
    "sheet.xlsx": lambda path: padded(path, "xl/worksheets/sheet1.xml"),
    "table.zip": lambda path: padded(path, "t.csv"),
    "table.csv.gz": lambda path: write(path, gzip.compress(b"0,0\n" * 2**22) * 200),
}


@pytest.mark.exhaustive
@pytest.mark.skipif(sys.platform != "linux", reason="It reads the peak memory in Linux's units.")
@pytest.mark.parametrize("name", BOMBS)
def test_what_unpacks_past_the_limits_is_refused(run, name):
    BOMBS[name](name)
    script = (
        "import atexit, sys; from proxel.cli import main; "
        "atexit.register(lambda: print(open('/proc/self/status').read())); main(sys.argv[1:])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "fit", name, "--target", "y"], capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "limit" in done.stderr
    assert int(done.stdout.partition("VmHWM:")[2].split()[0]) < 800_000


def in_dialect(frame, rng, path):
    """Writes the same table in a drawn way."""
    delimiter = str(rng.choice([",", ";", "\t", "|"]))
    point, group = [(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")][rng.integers(5)]
    days = str(rng.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%Y/%m/%d"]))
    truths = [("True", "False"), ("TRUE", "FALSE"), ("yes", "no"), ("1", "0")][rng.integers(4)]

    def number(value):
        return f"{value:,.2f}".translate({ord(","): group, ord("."): point})

    text = frame.assign(
        size=frame["size"].map(number),
        y=frame.y.map(number),
        day=frame.day.dt.strftime(days),
        flag=np.where(frame.flag, *truths),
    )[list(rng.permutation(frame.columns))]
    if rng.random() < 0.15:
        return frame.to_excel(path, index=rng.random() < 0.5, engine="openpyxl")
    content = text.to_csv(
        sep=delimiter,
        index=rng.random() < 0.3,
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item(),
        lineterminator=(end := str(rng.choice(["\n", "\r\n", "\r"]))),
    )
    content = f"Report{end}{end}" * (rng.random() < 0.3) + content + end * rng.integers(3)
    encoded = content.encode(str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return write(path, gzip.compress(encoded) if rng.random() < 0.2 else encoded)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(60))
def test_any_two_dialects_give_the_same_predictions(run, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "size": rng.uniform(-500, 5000, 30).round(2),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(300, size=30), "D"),
            "flag": np.arange(30) % 3 == 0,
            "town": np.resize(["Z\xfcrich", "Bern, BE", "Gen\xe8ve", 'The "Hague"'], 30),
            "y": rng.normal(0, 900, 30).round(2),
        }
    )
    in_dialect(frame, rng, Path("train.xlsx"))
    in_dialect(new := frame[: rng.choice([1, 3, 30])], rng, Path("new.xlsx"))
    Path("train.xlsx").rename("train"), Path("new.xlsx").rename("new")
    run("fit train --target y --standardize --tol 1e-12 -o m")
    model = proxel.LinearRegressor(standardize=True, tol=1e-12).fit(
        frame.drop(columns="y"), frame.y
    )
    np.testing.assert_allclose(
        proxel.load("m").predict(new.iloc[:, ::-1]), model.predict(new), atol=1e-3
    )
    outcome = CliRunner().invoke(main, "predict m new")
    if outcome.exit_code:
        assert len(new) < 30
        assert "ambiguous" in outcome.stderr
    else:
        np.testing.assert_allclose(
            np.array(outcome.stdout.split()[1:], float), model.predict(new), atol=1e-3
        )
