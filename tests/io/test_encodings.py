"""A text file gives the labels that were typed into it, or a message that names the encoding."""

from contextlib import nullcontext

import pytest

import bayesnar as bn

WESTERN = ["Lodi", "Forlì", "Zürich", "É", "ÅÄÖ", "€", "L’Aquila", "µg/m³", "Šibenik"]
OTHERS = ["Łódź", "東京", "Москва", "القاهرة", "Hà Nội"]
MARK = "\ufeff"
UNICODE = [
    *(("", codec) for codec in ("utf-8", "utf-16-le", "utf-16-be")),
    *((MARK, codec) for codec in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")),
]


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.csv"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("end", ["", "\r\n", "\r\n\x1a"])
@pytest.mark.parametrize(("mark", "codec"), UNICODE)
def test_unicode_is_read_without_a_warning(saved, mark, codec, end):
    for label in WESTERN + OTHERS:
        path = saved(f"{mark}t,{label}\r\n1,2\r\n2,3{end}".encode(codec))
        assert bn.io.read_series(path).to_dict() == {label: {1: 2, 2: 3}}


@pytest.mark.parametrize("codec", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_mark_may_be_mostly_cyrillic(saved, codec):
    path = saved(("from,to\n" + "Москва,Владимир\n" * 30).encode(codec))
    assert list(bn.io.read_edges(path).nodes) == ["Москва", "Владимир"]


@pytest.mark.parametrize("end", ["", "\r\n", "\r\n\x1a"])
@pytest.mark.parametrize("label", WESTERN[1:])
def test_one_accented_label_is_read_as_windows_1252_and_shown(saved, label, end):
    path = saved(f"from,to\r\nLodi,{label}{end}".encode("cp1252"))
    with pytest.warns(bn.FileWarning, match=f"Windows-1252, in which line 2 is 'Lodi,{label}'"):
        assert list(bn.io.read_edges(path).nodes) == ["Lodi", label]


@pytest.mark.parametrize("codec", ["utf-8", "cp1252"])
def test_the_only_accent_may_end_a_long_file(saved, codec):
    path = saved(("from,to\n" + "Lodi,Como\n" * 50_000 + "Lodi,Cantù\n").encode(codec))
    with pytest.warns(bn.FileWarning, match="line 50002") if codec == "cp1252" else nullcontext():
        assert list(bn.io.read_edges(path).nodes) == ["Lodi", "Como", "Cantù"]


@pytest.mark.parametrize(
    ("label", "codec"),
    [("Łódź", "cp1250"), ("Москва", "koi8-r"), ("東京", "shift_jis"), ("Forlì", "mac-roman")],
)
def test_another_encoding_is_never_misread_silently_and_can_be_named(saved, label, codec):
    path = saved(f"from,to\nLodi,{label}\n".encode(codec))
    # The suite turns a warning into an error.
    with pytest.raises((bn.FileWarning, bn.InputError), match="encoding="):
        bn.io.read_edges(path)
    assert list(bn.io.read_edges(path, encoding=codec).nodes) == ["Lodi", label]


@pytest.mark.parametrize(("mark", "codec"), UNICODE)
def test_comments_and_neighbour_files_are_decoded_as_tables_are(saved, mark, codec):
    edges = saved(f"{mark}# Directed graph\nfrom,to\nForlì,Lodi\nLodi,Como\n".encode(codec))
    with pytest.warns(bn.FileWarning, match="source to target only"):
        assert list(bn.io.read_edges(edges).isolates) == ["Forlì"]
    gal = saved(f"{mark}2\nForlì 1\nLodi\nLodi 1\nForlì\n".encode(codec), "file.gal")
    assert list(bn.io.read_edges(gal).nodes) == ["Forlì", "Lodi"]


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), None, "is not CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", None, "is not CSV"),
        ("t,x\n1,2\n".encode("utf-16-le"), "utf-8", "is not CSV.*encoding="),
        (b"t,\x81\n1,2\n", None, "not valid cp1252.*encoding="),
        (b"t,\xe9\n1,2\n", "utf-8", "not valid utf-8.*encoding="),
        (b"t,x\n1,2\n", "ansi-ish", "no encoding 'ansi-ish'"),
    ],
)
def test_bytes_that_are_no_text_in_the_encoding_are_refused(saved, content, encoding, message):
    with pytest.raises(bn.InputError, match=message):
        bn.io.read_series(saved(content), encoding=encoding)
