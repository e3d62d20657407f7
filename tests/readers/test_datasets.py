import io
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import arff, loadmat, savemat

import vcbpso_torch as vc
from vcbpso_torch.problems.classifiers import samples
from vcbpso_torch.readers.datasets import spreadsheets

pytestmark = pytest.mark.floors

RANDOM = np.random.default_rng(0)
VALUES = (RANDOM.normal(size=(24, 4)) * 50).round(2)
KINDS = ["cat", "dog", "émeu"] * 8
FRAME = pd.DataFrame(VALUES, columns=["age", "body mass", "c", "d"]).assign(kind=KINDS)
CSV = FRAME.to_csv(index=False)


@pytest.fixture
def read(tmp_path):
    def read(content, target=None, file="data.csv", **options):
        (tmp_path / file).write_bytes(content.encode() if isinstance(content, str) else content)
        return vc.read_dataset(tmp_path / file, target, **{"cv": 2} | options)

    return read


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for name, (frame, options) in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, **options)
    return file.getvalue()


def matlab(variables, **options):
    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def assert_is_the_frame(problem, has_names=True):
    assert problem.X.tolist() == VALUES.tolist()
    assert [problem.classes[label] for label in problem.y] == KINDS
    assert problem.feature_names == (("age", "body mass", "c", "d") if has_names else ("x0", "x1", "x2", "x3"))


WITH_HEADER = {
    "plain": CSV,
    "german excel": FRAME.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n").encode("cp1252"),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "utf-16 with tabs": FRAME.to_csv(index=False, sep="\t").encode("utf-16"),
    "stated delimiter": "sep=|\n" + FRAME.to_csv(index=False, sep="|"),
    "with an index": FRAME.set_axis(RANDOM.permutation(24)).to_csv(),
    "r's row names": FRAME.set_axis([f"r{row}" for row in range(24)]).to_csv(sep=" ", index_label=False),
    "ids and names": FRAME.set_axis(pd.Index(RANDOM.permutation(999)[:24], name="Patient ID")).to_csv(),
    "captions": "Animals,,,,\n# measured, and weighed\n,,,,\n" + CSV + ",,,,\nSource: a zoo,,,,\n",
    "margins": "".join(f",{line},\n" for line in CSV.splitlines()),
    "header twice": CSV.replace("\n", f"\n{CSV.splitlines()[0]}\n", 1),
    "numpy's header": "# " + CSV,
    "workbook": workbook(about=(FRAME[:1], {}), data=(FRAME, {"startrow": 2, "startcol": 1})),
}
WITHOUT_HEADER = {
    "plain": FRAME.to_csv(index=False, header=False),
    "spaces": FRAME.to_string(index=False, header=False),
    "workbook": workbook(data=(FRAME, {"header": False})),
}


@pytest.mark.parametrize("form", WITH_HEADER)
def test_a_table_as_people_save_it(read, form):
    assert_is_the_frame(read(WITH_HEADER[form]))


@pytest.mark.parametrize("form", WITHOUT_HEADER)
def test_a_table_without_a_header(read, form):
    assert_is_the_frame(read(WITHOUT_HEADER[form]), has_names=False)


def test_titles_that_are_numbers(read):
    assert read(FRAME.set_axis(range(5), axis=1).to_csv(index=False)).X.shape == (24, 4)
    assert read(FRAME.set_axis([400, 410, 420, 430, "kind"], axis=1).to_csv(index=False)).feature_names[0] == "400"
    all_numbers = FRAME.assign(kind=[0, 1] * 12).set_axis([400, 410, 420, 430, 1], axis=1).to_csv(index=False)
    assert [len(read(all_numbers, header=header).X) for header in (True, None)] == [24, 25]


@pytest.mark.parametrize("target", ["kind", "KIND", 1, "1", -4])
def test_the_class_may_be_in_any_column(read, target):
    moved = FRAME[["age", "kind", "body mass", "c", "d"]]
    assert_is_the_frame(read(moved.to_csv(index=False), target))
    assert_is_the_frame(vc.read_dataset(moved, target))


def test_a_table_of_text_alone(read):
    frame = pd.DataFrame({"cap": list("xxbf") * 6, "odor": list("pn") * 12, "class": list("eep") * 8})
    for header, names in ((True, ("cap=b", "cap=f", "cap=x", "odor")), (False, ("x0=b", "x0=f", "x0=x", "x1"))):
        problem = read(frame.to_csv(index=False, header=header))
        assert problem.feature_names == names
        assert problem.X.tolist() == [[0, 0, 1, 1], [0, 0, 1, 0], [1, 0, 0, 1], [0, 1, 0, 0]] * 6


MESSY = """name,size,colour,seen,blank,class
ann,1,red,yes,,a
bob,?,red,no,,a
cy,5,,yes,,b
di,NA,blue,,,b
ed,2,green,yes,,a
fay,9,red,no,,b
gus,3,blue,no,,
"""


@pytest.mark.parametrize("as_frame", [False, True])
def test_names_text_and_missing_values(read, as_frame):
    frame = pd.read_csv(io.StringIO(MESSY), na_values="?").convert_dtypes()
    problem = vc.read_dataset(frame, cv=2, neighbors=1) if as_frame else read(MESSY, neighbors=1)
    assert dict(zip(problem.feature_names, problem.X.T.tolist(), strict=True)) == {
        "size": [1, 3.5, 5, 3.5, 2, 9],
        "colour=blue": [0, 0, 0, 1, 0, 0],
        "colour=green": [0, 0, 0, 0, 1, 0],
        "colour=red": [1, 1, 1, 0, 0, 1],
        "seen": [1, 0, 1, 1, 1, 0],
    }
    for said in (
        "1 row with no class",
        "names or ids: 'name'",
        "empty: 'blank'",
        "'colour', 'seen'",
        "4 missing values",
    ):
        assert said in " ".join(problem.notes)
    assert read(MESSY, ignore=["colour", 3], neighbors=1).feature_names == ("size",)


def test_nothing_leaks_from_held_out_rows():
    frame = FRAME.assign(age=FRAME["age"].where(np.arange(24) % 3 > 0), c=["u", "v", None, "w"] * 6)
    first = vc.read_dataset(frame, holdout=0.5, cv=2, seed=7)
    frame.loc[first.held_out, "age"] = 1e6
    frame.loc[first.held_out, "c"] = [f"new {row}" for row in range(12)]
    second = vc.read_dataset(frame, holdout=0.5, cv=2, seed=7)
    assert first.feature_names == second.feature_names
    assert first.X[~first.held_out].tolist() == second.X[~second.held_out].tolist()


ARFF = """% a comment, with @data in it
@RELATION 'a b'
@attribute 'body mass' REAL
@attribute legs integer [0,9]
@ATTRIBUTE coat{'it\\'s, bare', fur}
@attribute "kind" {2, 1} % not numbers

@DATA
1.5, 4, fur, 1  % a remark
?,\t2,'it\\'s, bare',2
{0 -2, 2 fur, 3 1}
{1 6}
"""


def test_arff_dense_and_sparse(read):
    problem = read(ARFF, neighbors=1)
    assert problem.feature_names == ("body mass", "legs", "coat")
    assert problem.X.tolist() == [[1.5, 4, 0], [0, 2, 1], [-2, 0, 0], [0, 6, 1]]
    assert [problem.classes[label] for label in problem.y] == ["1", "2", "1", "2"]


@pytest.mark.parametrize(
    ("variables", "target"),
    [
        ({"X": VALUES, "Y": np.array(KINDS, dtype=object)[:, None], "other": np.eye(3)}, None),
        ({"fea": sparse.csc_matrix(VALUES), "gnd": np.array(KINDS)}, None),
        ({"genes": VALUES.T, "first": np.arange(24), "second": np.array(KINDS, dtype=object)}, "second"),
    ],
)
def test_matlab_files(read, variables, target):
    assert_is_the_frame(read(matlab(variables, do_compression=True), target, "data.mat"), has_names=False)


def test_a_matlab_matrix_with_its_classes(read):
    table = np.column_stack([np.arange(24) % 2, VALUES])
    assert read(matlab({"data": table}, format="4"), 0, "data.mat").X.tolist() == VALUES.tolist()


def test_the_public_files_equal_what_pandas_and_scipy_read(data):
    folder = data / "feature_selection"
    files = sorted(file for file in folder.iterdir() if file.suffix in (".csv", ".mat", ".arff"))
    assert len(files) >= 20
    for file in files:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "some classes are too small|.* pass scoring=")
            problem = vc.read_dataset(file)
        if file.suffix == ".mat":
            variables = loadmat(file)
            table = pd.DataFrame(variables["X"]).assign(y=variables["Y"].ravel())
        elif file.suffix == ".csv":
            table = pd.read_csv(file, header=None)
        elif file.stem == "weka-glass":
            table = pd.DataFrame(arff.loadarff(file)[0])
        else:
            assert problem.X.shape == {"weka-vote": (435, 16), "weka-zoo": (101, 16)}[file.stem]
            continue
        assert np.allclose(problem.X, table.iloc[:, :-1], rtol=1e-12, atol=0), file
        assert np.array_equal(problem.y, np.unique(table.iloc[:, -1], return_inverse=True)[1]), file


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CSV, {"target": "age"}, "the target 'age' looks continuous"),
        (CSV, {"target": "sort"}, "no column 'sort'; the 5 columns are age, body mass"),
        (CSV, {"cv": 9}, "too small for 9 folds"),
        (CSV, {"sheet": 0}, "only a workbook"),
        (CSV, {"ignore": range(4)}, "no column is left"),
        (CSV.replace(str(VALUES[4, 1]), "12..5"), {}, "line 6: '12..5' is not a number.*'body mass'"),
        (CSV.replace(str(VALUES[4, 1]), "1_000"), {}, "line 6: '1_000' is not a number"),
        (CSV.replace(str(VALUES[4, 1]), "-inf"), {}, "line 6: .*infinite"),
        (CSV.replace(f"{VALUES[4, 1]},", ""), {}, "line 6 does not fit: it has 4 cells"),
        (CSV.replace(f"{VALUES[4, 1]},", "1,2,"), {}, "line 6 does not fit: it has 6 cells"),
        (CSV[:-15], {}, "line 25 is cut off"),
        (CSV[:-3], {}, "'ém' has only 1 row"),
        ("a,b\n", {}, "fewer than two rows"),
        ("a\nb\na\n", {}, "fewer than two columns"),
        ("", {}, "empty"),
        (workbook(one=(FRAME, {}), two=(FRAME, {})), {}, "sheet 'one' and sheet 'two' could each"),
        (ARFF.replace("fur, 1 ", "hair, 1 "), {}, "line 9: 'hair' is not among the values of 'coat'"),
        (ARFF.replace("1.5, ", ""), {}, "line 9 has 3 values"),
        (ARFF.replace("1.5", "big"), {}, "line 9: 'big' is not a number"),
        (ARFF.replace("{1 6}", "{7 6}"), {}, "line 12"),
        (ARFF.replace("{1 6}", "{"), {}, "line 12"),
        (ARFF.replace("REAL", "relational"), {}, "line 3: .*relational"),
        (ARFF.partition("@DATA")[0], {}, "no rows after @data"),
        (matlab({"X": VALUES, "Y": np.arange(7)}), {}, r"Y \(1 × 7\) cannot hold a class for each"),
        (matlab({"a": VALUES, "b": VALUES}), {}, "one matrix of features"),
        (matlab({"X": VALUES * 1j, "Y": np.arange(24) % 2}), {}, "real numbers"),
        (matlab({"X": VALUES, "Y": np.arange(24) % 2})[:500], {}, "cut off or damaged"),
        (matlab({"X": sparse.csc_matrix((200_000, 900))}), {}, "180,000,000 values; the limit"),
        (b"MATLAB 7.3 MAT-file" + bytes(600), {}, "-v7"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_faults_are_named_with_their_file(read, content, options, message):
    with pytest.raises(ValueError, match=f"data.csv: .*{message}"):
        read(content, **options)


def test_a_file_past_the_limits(read, monkeypatch):
    monkeypatch.setattr(spreadsheets, "MAX_CELLS", 100)
    with pytest.raises(ValueError, match="more cells than the limit of 100"):
        read(CSV)
    monkeypatch.setattr(samples, "MAX_ROWS", 20)
    with pytest.raises(ValueError, match="24 rows; the limit is 20"):
        vc.read_dataset(FRAME)


@pytest.mark.parametrize(
    "spelt",
    [
        lambda number: f"({-number})" if number < 0 else str(number),
        lambda number: f"{-number}-" if number < 0 else str(number),
        lambda number: str(number).translate({ord(mark): ord(mark) + 0xFEE0 for mark in "0123456789.-"}),
    ],
    ids=["brackets", "trailing minus", "full width"],
)
@pytest.mark.parametrize("header", [True, False])
def test_numbers_as_accounts_and_other_keyboards_write_them(read, spelt, header):
    frame = FRAME.assign(c=FRAME["c"].map(spelt))
    assert read(frame.to_csv(index=False, header=header)).X.tolist() == VALUES.tolist()


def test_an_accent_is_the_same_however_it_is_composed(read):
    assert read(CSV.replace("é", "e\u0301", 3)).classes == ("cat", "dog", "émeu")


@pytest.mark.parametrize("mistake", ["inf", "#DIV/0!", "about 3"])
def test_a_mistake_in_the_first_row_does_not_make_it_a_header(read, mistake):
    rows = FRAME.to_csv(index=False, header=False)
    with pytest.raises(ValueError, match=r"line 1: .*'x1'"):
        read(rows.replace(str(VALUES[0, 1]), mistake, 1))


def test_titles_may_be_numbers_but_for_that_of_the_class(read):
    assert read(CSV.replace("age,body mass,c,d", "400,402,404,406")).feature_names == ("400", "402", "404", "406")


def test_what_is_likely_not_meant_gets_a_warning(read):
    with pytest.warns(UserWarning, match="'Cat' and 'cat' count as different values of the column 'kind'"):
        assert len(read(CSV.replace("cat", "Cat", 4)).classes) == 4
    with pytest.warns(UserWarning, match=r"'yes' and 'yes\.' count as different values of the column 'c'"):
        read(FRAME.assign(c=["yes", "no", "yes."] * 8).to_csv(index=False))
    with pytest.warns(UserWarning, match="the column 'c' is left out, since it holds text such as '32.02 kg'"):
        read(FRAME.assign(c=FRAME["c"].map("{} kg".format)).to_csv(index=False))
