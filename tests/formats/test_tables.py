import numpy as np
import pytest

import qknit
from qknit.formats.datasets import read_labelled
from tests.formats.readers import read_inputs

CLEAN = "a,b\n0.5,-1.25\n2,3e-2\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN[4:-1],
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", "\t").encode("utf-16-le"),
        CLEAN.replace("a", "größe").encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        '"a, one","b"\n"0,5","-1,25"\n2,"0,03"\n',
        "Readings of May\n\n" + CLEAN.replace("\n2", "\n,\n2") + "\n\n",
        "Readings of May,\n" + CLEAN,
        ",a,b\n0,0.5,-1.25\n1,2,0.03\n",
        ",0,1\n0,0.5,-1.25\n1,2,0.03\n",
        "0,1\n0.5,-1.25\n2,0.03\n",
        " a , b ,\n 0.5 , −1.25 ,\n2,0.03,\n",
        "# a b\n0.5  -1.25\n2 0.03\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(content, tmp_path):
    (path := tmp_path / "DATA.CSV").write_bytes(content if isinstance(content, bytes) else content.encode())
    np.testing.assert_array_equal(read_inputs(path), [[0.5, -1.25], [2, 0.03]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n3,\n4,5", r"row 3, column 2 \('b'\): the cell is empty"),
        ("a,b\n1,2\n\nnan,4", r"row 4, column 1 \('a'\): found nan"),
        ("1,inf\n3,4", "row 1, column 2: found inf"),
        ("1,two\n3,4", "row 1, column 2: found 'two'"),
        ("1_0,2\n3,4", "row 1, column 1: found '1_0'"),
        ("1,2\n3,4,5\n6,7", "row 2 has 3 columns, but the table has 2"),
        ("1\n3,4\n6,7", "row 1 has 1 column, but the table has 2"),
        ("1.5;2\n3;4,5", "row 2, column 2: .*one decimal mark"),
        ('"1,234",2\n3,4', "decimals or thousands"),
        ("a,b\n", "a header, but no rows"),
        ("\n", "no rows"),
    ],
)
def test_a_fault_is_named_by_row_and_column(content, message, tmp_path):
    (path := tmp_path / "data.csv").write_text(content)
    with pytest.raises(qknit.InputError, match=message):
        read_inputs(path)


def test_a_pickled_array_is_not_loaded(tmp_path):
    np.save(tmp_path / "data.npy", np.array([{}], object))
    with pytest.raises(qknit.InputError, match="pickled"):
        read_inputs(tmp_path / "data.npy")


def test_a_guessed_code_page_is_announced(tmp_path, caplog):
    from qknit.formats.data import read_data

    (path := tmp_path / "old.csv").write_bytes("a,label\n1,café\n".encode("cp1252"))
    assert read_data(path).labels(1).tolist() == ["café"]
    assert "read as Windows-1252" in caplog.text


@pytest.mark.parametrize("text", ['{"x": [[1], [1, 2]]}', '{"x": [1, 2], "y": [[1], [1, 2]]}'])
def test_ragged_json_is_refused_by_name(text, tmp_path):
    (tmp_path / "d.json").write_text(text)
    with pytest.raises(qknit.InputError, match=r"d\.json: the rows differ in length"):
        read_labelled(tmp_path / "d.json", "y", qknit.parse("qubits q[1]; input x; rx(x) q"))
