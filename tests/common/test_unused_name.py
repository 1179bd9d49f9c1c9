"""A name from `unused_name` never leads to a file that is there."""

import pytest

import smartnb as sn


@pytest.mark.parametrize(
    "names", [["a.docx", "a-2.docx", "a-3.docx"], ["a.csv.gz", "a-2.csv.gz"], ["a", "a-2"]]
)
def test_each_run_gets_a_new_name_and_says_so(tmp_path, names):
    first, *later = (tmp_path / name for name in names)
    assert sn.unused_name(str(first)) == first
    assert not first.exists()
    first.write_text("mine")
    for expected in later:
        with pytest.warns(UserWarning, match=f"is kept as it is.*{expected.name}"):
            assert sn.unused_name(first) == expected
        expected.write_text("new")


@pytest.mark.parametrize("path", [None, 3, "", b"a.csv"])
def test_what_is_no_files_name_is_refused(path):
    with pytest.raises(sn.InputError, match="must name a file"):
        sn.unused_name(path)
