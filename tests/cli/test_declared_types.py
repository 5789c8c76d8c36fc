"""What a file declares is believed: categories and their order, dates, numbers and indexes."""

import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet
from sklearn import linear_model

import proxel
from tests.cli.sample import write
from tests.cli.test_misreads import fitted, has_note, predicted

RNG = np.random.default_rng(0)
N = 60
CODES = np.arange(N) // 20
FRAME = pd.DataFrame({"x": RNG.normal(size=N), "y": CODES + RNG.normal(size=N)})


def fit(run, path, flags=""):
    outcome = json.loads(run(f"fit {path} --target y --tol 1e-10 {flags} -o m --json").stdout)
    return outcome, proxel.load("m")


def categories(model):
    return {each["name"]: each["categories"] for each in model.encoding_["features"]}


def predictions(run, path):
    return np.array(run(f"predict m {path}").stdout.split()[1:], float)


def to_folder(frame, path):
    dd.from_pandas(frame, 3, sort=False).to_parquet(path)


WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=25),
    "feather": lambda frame, path: frame.to_feather(path),
    "folder": to_folder,
}


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    "levels",
    [
        ["30", "4", "200"],
        ["yes", "no", "NA"],
        [4, 10, 200],
        [0.5, 1.0, 2.0],
        ["2024-02-01", "b", "a"],
    ],
)
def test_a_categorical_column_is_encoded_as_in_python(run, writer, levels):
    frame = FRAME.assign(c=pd.Categorical.from_codes(CODES, levels, ordered=True))
    WRITERS[writer](frame, "t")
    outcome, model = fit(run, "t")
    assert categories(model) == {"x": None, "c": list(map(str, levels))}
    assert bool(outcome["rounds"]) == (writer == "folder")
    matrix = np.column_stack([frame.x, np.eye(3)[CODES]])
    expected = linear_model.Ridge().fit(matrix, frame.y).predict(matrix)
    np.testing.assert_allclose(predictions(run, "t"), expected, atol=1e-4)
    np.testing.assert_allclose(model.predict(frame), expected, atol=1e-4)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_categorical_target_has_classes(run, writer):
    WRITERS[writer](FRAME.assign(y=pd.Categorical(np.arange(N) // 2 * 10)), "t")
    assert fit(run, "t")[0]["classes"] == list(range(0, 300, 10))


def test_the_order_of_numbers_is_kept_by_feather_and_lost_by_parquet(run):
    table = pa.table({"c": pa.DictionaryArray.from_arrays(CODES, [3, 1, 2], ordered=True)})
    table = table.append_column("y", pa.array(FRAME.y))
    parquet.write_table(table, "t.parquet")
    outcome, model = fit(run, "t.parquet")
    assert categories(model) == {"c": ["1", "2", "3"]}
    assert has_note(outcome, "'c'", "order")
    table.to_pandas().to_feather("t.feather")
    assert categories(fit(run, "t.feather")[1]) == {"c": ["3", "1", "2"]}


def test_intervals_keep_their_order(run):
    bands = [{"left": 0, "right": 2}, {"left": 2, "right": 15}, {"left": 15, "right": 100}]
    column = pa.DictionaryArray.from_arrays(CODES, bands)
    feather.write_feather(pa.Table.from_pandas(FRAME).append_column("c", column), "t")
    coefficients = fit(run, "t")[1].coef_
    expected = linear_model.Ridge().fit(np.column_stack([FRAME.x, np.eye(3)[CODES]]), FRAME.y)
    np.testing.assert_allclose(coefficients, expected.coef_, atol=1e-4)


@pytest.mark.parametrize("method", ["write_parquet", "write_ipc"])
def test_files_from_polars(run, method):
    texts = np.array(["mid", "low", "high"])[CODES]
    columns = {
        "enum": pl.Series(texts, dtype=pl.Enum(["low", "mid", "high"])),
        "categorical": pl.Series(texts, dtype=pl.Categorical),
        "text": texts,
        "y": FRAME.y.to_numpy(),
    }
    getattr(pl.DataFrame(columns), method)("t")
    assert categories(fit(run, "t")[1]) == {
        "enum": ["low", "mid", "high"],
        "categorical": ["high", "low", "mid"],
        "text": ["high", "low", "mid"],
    }


@pytest.mark.parametrize("solver", ["auto", "lbfgs"])
def test_categories_that_name_folders(run, solver):
    FRAME.assign(c=pd.Categorical(CODES * 5)).to_parquet("t", partition_cols=["c"])
    assert categories(fit(run, "t", f"--solver {solver}")[1])["c"] == ["0", "5", "10"]


@pytest.mark.parametrize(
    ("writer", "names"),
    [(writer, [name]) for writer in WRITERS for name in (None, "row")]
    + [("parquet", ["row", None]), ("feather", ["row", "day"])],
)
def test_a_stored_index_is_no_feature(run, writer, names):
    frame = FRAME.assign(**{f"level{k}": RNG.permutation(N) for k in range(len(names))})
    WRITERS[writer](frame.set_index(list(frame.columns[2:])).rename_axis(names), "t")
    for solver in "auto", "lbfgs":
        outcome, model = fit(run, "t", f"--solver {solver}")
        assert list(categories(model)) == ["x"]
        assert has_note(outcome, "stored index")
    proxel.save(model := proxel.Ridge().fit(FRAME[["x"]].to_numpy(), FRAME.y), "m")
    found = np.array(run("predict m t --target y").stdout.split()[1:], float)
    np.testing.assert_allclose(found, model.predict(FRAME[["x"]].to_numpy()))


def test_a_stored_index_can_be_asked_for(run):
    frame = FRAME.assign(row=CODES)
    frame.set_index("row").to_parquet("t")
    assert categories(fit(run, "t", "--text row")[1])["row"] == ["0", "1", "2"]
    assert run("predict m t --keep row").stdout.startswith("row,prediction\n0,")
    proxel.save(model := proxel.Ridge().fit(frame[["x", "row"]], frame.y), "m")
    np.testing.assert_allclose(predictions(run, "t"), model.predict(frame[["x", "row"]]))


@pytest.mark.parametrize("writer", WRITERS)
def test_dates_and_numbers_keep_their_types(run, writer):
    days = pd.Series(pd.Timestamp("2024-01-20") + pd.to_timedelta(RNG.integers(90, size=N), "D"))
    frame = FRAME.assign(
        zoned=days.dt.tz_localize("Asia/Tokyo").dt.as_unit("s"),
        month=days.dt.to_period("M"),
        amount=days.dt.strftime("%Y%m%d").astype(int),
    )
    WRITERS[writer](frame, "t")
    _, model = fit(run, "t")
    expected = proxel.Ridge().fit(frame.drop(columns="y"), frame.y)
    for ours, theirs in zip(*(m.encoding_["features"] for m in (model, expected)), strict=True):
        assert ours["fill"] == pytest.approx(theirs["fill"], abs=1e-6)
    np.testing.assert_allclose(predictions(run, "t"), expected.predict(frame), atol=1e-3)


def test_numpy_dates_of_any_unit(run):
    np.savez("t.npz", x=np.array([1, 2, 5], "datetime64[W]"), y=[7.5, 14.5, 35.5])
    assert fit(run, "t.npz", "--penalty none")[1].coefficients() == {"x": pytest.approx(1)}


def test_numbers_for_the_dates_of_a_model_from_python_get_a_warning(run):
    proxel.save(proxel.Ridge().fit(pd.DataFrame({"x": pd.to_datetime(CODES)}), FRAME.y), "m")
    write("t.csv", "x\n5\n")
    assert "Warning: Column 'x' held dates" in run("predict m t.csv").stderr


def test_a_damaged_feather_file_is_refused(run):
    FRAME.to_feather("t")
    write("t", Path("t").read_bytes()[:-20])
    assert "damaged" in run("fit t --target y", 2).stderr


def arff(kind, values, targets=(1.5, 2.5, 4.5), target="numeric"):
    rows = "".join(f"{value},{y}\n" for value, y in zip(values, targets, strict=True))
    return f"@relation t\n@attribute x {kind}\n@attribute y {target}\n@data\n{rows}"


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        (
            "{low, 'mid way', unused, high}",
            ["high", "low", "'mid way'"],
            ["low", "mid way", "high"],
        ),
        ("{30,4,200}", [4, 200, 30], ["30", "4", "200"]),
        ("{yes,no}", ["no", "yes", "no"], ["yes", "no"]),
        ("{NA,EU}", ["EU", "NA", "NA"], ["NA", "EU"]),
        ("string", ["007", "7", "12"], ["007", "12", "7"]),
        ("STRING", ["2024-01-02", "2024-01-01", "2024-01-02"], ["2024-01-01", "2024-01-02"]),
    ],
)
def test_arff_categories(run, kind, values, expected):
    _, model = fitted(run, arff(kind, values), "--target y", "t.arff")
    assert categories(model) == {"x": expected}


def test_an_arff_value_that_is_not_declared_gets_a_warning(run):
    outcome, model = fitted(run, arff("{c,b}", "bac"), "--target y", "t.arff")
    assert categories(model) == {"x": ["c", "b", "a"]}
    assert has_note(outcome, "line 6", "'a' is not among")


@pytest.mark.parametrize(
    ("pattern", "spelling"),
    [
        ("", "%Y-%m-%dT%H:%M:%S"),
        ('"MM/dd/yyyy"', "%m/%d/%Y"),
        ("dd/MM/yyyy", "%d/%m/%Y"),
        ("'MM.dd.yy' % American", "%m.%d.%y"),
        ("yyMMdd", "%y%m%d"),
        ("yyyy-dd-MM", "%Y-%d-%m"),
        ("\"yyyy-MM-dd'T'HH:mm:ss.SSSXXX\"", "%Y-%m-%dT02:00:00.000+02:00"),
        ('"EEE MMM d hh:mm a z yyyy"', "%a %b %d 12:00 AM GMT %Y"),
        ("\"D 'of' yyyy\"", "%j of %Y"),
    ],
)
def test_arff_dates_follow_their_format(run, pattern, spelling):
    days = pd.to_datetime(["2024-01-02", "2024-03-01", "2024-02-05"])
    since = (days - pd.Timestamp(0)).days
    content = arff(f"date {pattern}", [f"'{each}'" for each in days.strftime(spelling)], since / 4)
    _, model = fitted(run, content, "--target y --penalty none", "t.arff")
    assert model.coefficients() == {"x": pytest.approx(0.25)}
    np.testing.assert_allclose(model.predict(pd.DataFrame({"x": days})), since / 4, atol=1e-4)
    np.testing.assert_allclose(predictions(run, "t.arff"), since / 4, atol=1e-4)


def test_the_model_remembers_the_order_of_an_arff_date(run):
    content = arff("date MM/dd/yyyy", ["01/01/2024", "01/02/2024", "01/04/2024"])
    fitted(run, content, "--target y --penalty none", "t.arff")
    assert float(predicted(run, "x\n01/03/2024\n")[0][0]) == pytest.approx(3.5, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "values", "complaint"),
    [
        ("date MM/dd/yyyy", ["01/02/2024", "13/02/2024", "01/04/2024"], "is not a date"),
        ("numeric", ["1", "low", "high"], "is not a number"),
    ],
)
def test_an_arff_value_of_another_type_is_located(run, kind, values, complaint):
    write("t.arff", arff(kind, values))
    message = run("fit t.arff --target y", 2).stderr
    assert "line 6" in message
    assert complaint in message


def test_arff_numbers_are_neither_dates_nor_classes(run):
    counts = np.resize([0, 1, 100], 30)
    content = arff("integer", 20240101 + counts, counts)
    outcome, model = fitted(run, content, "--target y --penalty none", "t.arff")
    assert outcome["task"] == "regression"
    assert model.coefficients() == {"x": pytest.approx(1)}
    nominal = arff("real", counts, counts, "{100,1,0}")
    assert fitted(run, nominal, "--target y", "t.arff")[0]["classes"] == [0, 1, 100]


@pytest.mark.parametrize(
    "labels", [["<=40K", ">40K"], ["<30", ">30", "NO"], ["<1.5", ">=1.5"], ["40K", ">40K"]]
)
def test_bounds_are_labels(run, labels):
    rows = "".join(f"{k}, {label}\n" for k, label in enumerate(labels) for _ in range(3 + k))
    outcome, _ = fitted(run, rows, "--no-header --target 2 --alpha 1e-4", "t.data")
    assert outcome["classes"] == sorted(labels)
    new = "|A stray line\n" + "".join(f"{k}, {label}.\n" for k, label in enumerate(labels * 2))
    assert predicted(run, new, name="t.test")[: len(labels)] == [[label] for label in labels]


def test_bounds_are_categories_unless_they_stand_among_numbers(run):
    _, model = fitted(run, "x,y\n<25,1.5\n25-35,2.5\n>35,4.5\n", "--target y")
    assert categories(model) == {"x": ["25-35", "<25", ">35"]}
    write("t.csv", "x,y\n<0.5,1.5\n<0.5,2.5\n0.7,4.5\n")
    assert "looks like a number" in run("fit t.csv --target y", 2).stderr


CARS = [(18.5, 8, "big car"), (24.25, 4, "small car"), (15.0, 6, "big car"), (31.5, 3, "van")] * 2


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("", ['{y:<7}  {x}   1\t"{name}"']),
        ("", ["{y:<7}  {x}   1\t{name}"]),
        ("", ['{y}  {x}  1  "{name}"', '{y}\t{x}  1  "{name}"', '{y} \t {x}  1  "{name}"']),
        ("", ['{y}\t{x} 1 "{name}"', '{y}\t{x}\t1 "{name}"']),
        ("y      x  one\tname\n", ["{y:<7}{x}    1\t{name}"]),
        ("y      x  one  name\n", ["{y:<7}{x}    1\t{name}"]),
        ("y\tx\tthe one\tname\n", ["{y}\t{x}\t1\t{name}"]),
        ("y\tx\tone\tname\n", ["{y}  \t{x}  \t1  \t{name}"]),
    ],
)
def test_a_tab_among_aligned_spaces_is_white_space(run, header, rows):
    lines = (rows[k % len(rows)].format(y=y, x=x, name=name) for k, (y, x, name) in enumerate(CARS))
    flags = "--target y" if header else "--no-header --target 1"
    outcome, model = fitted(run, header + "\n".join(lines), flags, "t.data")
    assert outcome["rows"] == len(CARS)
    assert list(categories(model).values()) == [None, None, ["big car", "small car", "van"]]
    assert model.encoding_["features"][0]["fill"] == 5.25


@pytest.mark.parametrize("name", ["name", "full name"])
def test_spaces_within_the_cells_of_a_tsv_file_part_nothing(run, name):
    _, model = fitted(run, f"{name}\ty\nA  B\t1.5\nC  D\t2.5\nA  B\t4.5\n", "--target y", "t.tsv")
    assert categories(model) == {name: ["A  B", "C  D"]}
