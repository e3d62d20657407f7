import pytest

import vcbpso_torch as vc

pytestmark = pytest.mark.floors

PROFITS, WEIGHTS = [10, 20, 30], [4, 5, 6]
BENCHMARKS = {
    "kp01": "3 11\n10 4\n20 5\n30 6\n0 1 1\n",
    "kplib": "\n3\n11\n\n10 4\n20 5\n30 6\n",
    "jooken": "3\n0 10 4\n1 20 5\n2 30 6\n11\n",
    "pisinger": "knapPI_1\nn 3\nc 11\nz 50\ntime 0.00\n1,10,4,0\n2,20,5,1\n3,30,6,1\n-----\n\n",
    "mknap": " 1\n 3 1 50\n 10 20\n 30 4 5\n 6\n 11\n",
    "mknap2": "Prose, 1991\n+++++\n 1 1 // an example\n+++++\nproblem A.DAT\n+++++\n1 3\n10 20 30\n11\n4 5 6\n\n50\n",
}
TABLE = "name,profit,weight\nCafé,10.5,4\ntent,20,5\nrope,30,6\n"


@pytest.fixture
def read(tmp_path):
    def read(content, *arguments, **options):
        (tmp_path / "items").write_bytes(content if isinstance(content, bytes) else content.encode())
        return vc.read_knapsacks(tmp_path / "items", *arguments, **options)

    return read


@pytest.mark.parametrize("format", BENCHMARKS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_each_benchmark_format_is_detected(read, format, encoding):
    for named in (None, format):
        (knapsack,) = read(BENCHMARKS[format].replace("\n", "\r\n").encode(encoding), named)
        assert (knapsack.profits.tolist(), knapsack.weights.flatten().tolist()) == (PROFITS, WEIGHTS)
        assert (int(knapsack.capacity), knapsack.optimum) == (11, None if format in ("kplib", "jooken") else 50)


@pytest.mark.parametrize("format", BENCHMARKS)
def test_a_cut_off_file_gives_its_line(read, format):
    text = BENCHMARKS[format]
    with pytest.raises(ValueError, match=r"(?=.*cut off)(?=.*line \d)"):
        read(text[: text.rindex("30") + 2])


def test_every_public_file_keeps_its_stated_optimum(data, optima):
    stated = 0
    for file in {file for file, _ in optima if not file.startswith(("gset", "orlib_bqp"))}:
        knapsacks = vc.read_knapsacks(data / file)
        assert len(knapsacks) == sum(name == file for name, _ in optima)
        for index, knapsack in enumerate(knapsacks):
            assert knapsack.optimum in (None, optima[file, index])
            stated += knapsack.optimum is not None
    assert stated == 18 + 100 + 7 + 48


@pytest.mark.parametrize("file", ["gset/g14.rud", "orlib_bqp/bqp250.txt", "feature_selection/sonar.csv"])
def test_other_public_files_are_refused(data, file):
    with pytest.raises(ValueError, match=r"line \d"):
        vc.read_knapsacks(data / file)


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252")),
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t").replace("\n", "\r"),
        "sep=,\n" + TABLE.replace(",", " , "),
        "Packing by value, and weight\n\n" + TABLE.replace("\n", "\n,,\n"),
        TABLE + "Total,60.5,15",
        'WEIGHT (kg),Notes,Value [€],Value per kg,Item\n4,"a, ""b""\nc","10,5",1,Café\n5,,€20,1,tent\n6,,30,1,rope',
    ],
)
def test_a_table_as_people_save_it(read, content):
    (knapsack,) = read(content, capacity=11)
    assert knapsack.item_names == ("Café", "tent", "rope")
    assert (knapsack.profits.tolist(), knapsack.weights.tolist(), knapsack.capacity) == ([10.5, 20, 30], WEIGHTS, 11)


def test_several_weight_columns(read):
    text = "item,value,weight,volume,hours\na,1,2,3,4\nb,5,6,7,8\n"
    assert read(text, capacity=[9, 10])[0].weights.tolist() == [[2, 6], [3, 7]]
    assert read(text, capacity={"Hours": 9, "weight": 10})[0].weights.tolist() == [[4, 8], [2, 6]]


def test_what_is_ambiguous_can_be_settled(read):
    assert read("value;weight\n1.234;2\n", capacity=1, decimal=",")[0].profits.tolist() == [1234]
    assert read("value;weight\n1.234;2,5\n", capacity=1)[0].profits.tolist() == [1234]
    russian = "name,value,weight\nпалатка,1,2\n".encode("cp1251")
    assert read(russian, capacity=1, encoding="cp1251")[0].item_names == ("палатка",)
    with pytest.raises(ValueError, match="line 2.*encoding"):
        read(russian, capacity=1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"PK\x03\x04", "workbook"),
        ("1000000000 50\n1 2\n", "line 1 claims 1,000,000,000 items"),
        ("1\n9999999 9999999 0\n1 2\n", "cut off after line 3"),
        ("2 5\n1 2\n3 x\n", "line 3: weight 'x' is not a number"),
        ("2 5\n1 2\n3 -4\n", "line 3: weight .* got -4"),
        ("2 5\n1 2\n3 4\n5 6\n", "line 4: more items"),
        ("value;weight\n1,234;2\n", "line 2: '1,234' could be"),
        ("value\tweight\n1.200\t2\n", "line 2: '1.200' could be"),
        (b"name,value,weight\nCaf\xc3\xa9,1,2\nb\xff,1,2\n", "line 3 .* not utf-8"),
        ("value;weight\n1,5;2\n2.5;1\n", "line 3: '2.5' has another decimal mark"),
        ("value,weight\n1,5,2\n", "line 2 has more cells"),
        ("name,value,weight\na,1,\nb,1,2\n", "line 2: weight is missing"),
        ("name,value,weight\na,1,nan\n", "line 2: weight 'nan'"),
        ("name,value,weight\na,1,2\nb,1", "line 3 is cut off"),
        ('value,weight,name\n1,2,"ten', "line 2 is cut off"),
        ("value,profit,weight\n1,2,3\n", "could each be the profit"),
        ("value,weight,volume\n1,2,3\n", "'weight', 'volume'"),
        ("name,value,weight\na,1,2\nTotal,9,9\n", "line 3: 'Total'"),
        ("name,value,weight\n", "no items"),
        ("name,price\na,1\n", "line 1.*no header"),
    ],
)
def test_a_bad_file_gives_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content, capacity=5 if "e" in str(content) else None)


def test_capacity_is_needed_for_a_table_and_only_there(read):
    with pytest.raises(ValueError, match="states no capacity"):
        read(TABLE)
    with pytest.raises(ValueError, match="states its own"):
        read(BENCHMARKS["kp01"], capacity=3)
