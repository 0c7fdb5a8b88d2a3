import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest

from stream_app.errors import InputError

TABLE = b"from,to\n" + b"".join(b"%d,%d\n" % (row, row * row) for row in range(200))


def zipped(data, names=("edges.csv",)):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data)
    return buffer.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize("pack", PACKERS)
def test_archives_are_unpacked(read, pack):
    assert read(pack(TABLE)).rows == read(TABLE).rows


@pytest.mark.parametrize("pack", PACKERS)
def test_an_archive_that_is_cut_short_or_damaged_is_refused(read, pack):
    packed = pack(TABLE)
    with pytest.raises(InputError, match="cut short"):
        read(packed[:-30])
    with pytest.raises(InputError, match=r"damaged|cut short"):
        read(packed[:200] + bytes(8) + packed[208:])


def test_a_zip_holds_one_file_beside_what_macos_adds(read):
    assert len(read(zipped(TABLE, ["a.csv", "__MACOSX/._a.csv"])).rows) == 200
    with pytest.raises(InputError, match=r"holds 2 \(a.csv, b.csv\)"):
        read(zipped(TABLE, ["a.csv", "b.csv"]))


def test_an_archive_that_expands_without_bound_is_refused(read):
    with pytest.raises(InputError, match="expands to over 250 times"):
        read(gzip.compress((b"a" * 1000 + b" b\n") * 4000) * 100)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(b"", ["[Content_Types].xml", "xl/workbook.xml"]), "save it as CSV"),
        (gzip.compress(gzip.compress(TABLE)), "another archive"),
        (gzip.compress(tarfile.TarInfo("edges.csv").tobuf()), "tar archive"),
        (bytes(range(256)) * 9, "not text"),
        (b'<?xml version="1.0"?>\n<graphml>\n', "export its edges as CSV"),
    ],
    ids=["xlsx", "nested", "tar", "binary", "graphml"],
)
def test_other_kinds_of_file_are_called_what_they_are(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
