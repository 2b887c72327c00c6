import numpy as np
import pytest
import scipy.io

from ejscode.reading.patterns import read_pattern
from ejscode.support.errors import InputError
from tests.saving import saved

BITS = [0, 0, 1, 0, 1, 1, 0, 0, 0, 1]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "errors.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_pattern(path)[0].tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        "0010110001",
        "0010 1100 01\n",
        "00101\r\n10001\r\n",
        "0 0 1 0\n1 1 0 0\n0 1\n",
        "0 0 1 0 1\n1 0 0 0 1\n",
        "0,0,1,0,1,1,0,0,0,1,,,\n,,,\n",
        "sep=;\n0;0;1;0;1;1;0;0;0;1",
        "# 101 symbols\n0010110001 % 11\n// 1\n",
        "Run 1, 20 dB\n\nerror\n" + "\n".join(map(str, BITS)),
        '"error"\n' + "\n".join(f'"{bit}"' for bit in BITS),
        "error\n" + "\n".join(str(bool(bit)) for bit in BITS),
        "\n".join(str(bool(bit)).upper() for bit in BITS),
        "[0; 0; 1; 0; 1; 1; 0; 0; 0; 1]",
        str(BITS),
        ",".join(f"{bit:.0E}" for bit in BITS),
        str(np.array(BITS, float)),
        str(BITS).encode("utf-16"),
        str(BITS).encode("utf-8-sig"),
        ",error\n" + "".join(f"{place},{bit}\n" for place, bit in enumerate(BITS)),
        "seq;lost\n" + "".join(f"{place + 700};{bit}\n" for place, bit in enumerate(BITS)),
        "time,error\n" + "".join(f"12:00:0{place},{bit}\n" for place, bit in enumerate(BITS)),
        f'{{"run": "a", "errors": {BITS}}}',
        saved(scipy.io.savemat, {"errors": BITS}),
        bytes(BITS),
        saved(np.savetxt, BITS, header="errors"),
        saved(np.save, np.array(BITS, bool)),
        saved(np.save, np.array([BITS], ">f4")),
    ],
)
def test_every_form_gives_the_same_bits(read, content):
    assert read(content) == BITS


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("3, 17, 42", "line 1 has '3'"),
        ("1\n10\n11\n100\n", "10 could be a position"),
        ("[100, 110]", "100 could be a position"),
        ("seq,lost\n100,0\n101,1\n105,0\n", "line 4 has '5'"),
        ("position,error\n3,1\n17,1\n42,1\n", "no positions"),
        ("i,sent,received\n0,0,0\n1,1,0\n2,1,1\n", "line 4 has '2'"),
        ("frame a: 0000\nframe b: 0001\nframe c: 0000\n", "line 1 has 'f'"),
        ('error\n0.0\n""\n1.0\n', "line 3 has an empty cell"),
        ('error\n""\n0\n1\n', "line 2 has an empty cell"),
        ("error\n0\n1\n0\n-\n", "line 5 has '-'"),
        ("0x1C 0x00 0x40\n", "may be hex"),
        ("00 01 00 00 " * 4, "bytes in hex"),
        (b"\x1c\x00\x00\x40\x06", "packed bits"),
        (b"\x01\x00\x00\x00\x00\x00" * 20, "16-bit words or narrower"),
        (np.array([0, 1, 0, 1, 1], "<i2").tobytes(), "16-bit words or narrower"),
        ("0,1\n1,0\n", "table"),
        ("0 0\n1 1\n" * 20_000, "table"),
        ("sent received\n0 0\n1 0\n1 1\n", "table"),
        ("a,b,c,d\n0,0,0,1\n1,0,0,0\n", "table"),
        ("[0 1; 1 0]", "table"),
        ("[[0, 1, 0, 0], [1, 0, 0, 0]]", "table"),
        ("0,0\t1,0\t0,0", "table"),
        ("0,,1,0", "empty cell"),
        ("0,0,1,0\n,0,0,0\n", "line 2 has an empty cell"),
        ("0,0,1,\n0,0,0,0\n0,1\n", "line 1 has an empty cell"),
        ("errors 0 1 0 1\n0 0 1\n", "line 1 has 'e'"),
        ("NaN\n0\n1\n", "line 1 has 'N'"),
        ("error\nn/a\n0\n1\n", "line 2 has 'n'"),
        ("Inf\n0\n1\n", "line 1 has 'I'"),
        ("0,1,#DIV/0!,0,1\n", "line 1 has '#'"),
        ("0\n#N/A\n1\n", "line 2 has '#'"),
        ("1 -1 1", "'-'"),
        ("0.1 0.0", r"'\.'"),
        ("1.0e+01", "'e'"),
        ("10%\n", "'%'"),
        (str(np.zeros(2000, int)), r"'\.'"),
        ("# nothing\n", "no error pattern"),
        (b"\x00\x01\x01\x02\x01\x03", "binary"),
        (saved(np.save, np.array([3, 17])), "holds 3"),
        (saved(np.save, np.array([0, np.nan])), "holds nan"),
        (saved(np.save, np.eye(2)), "one vector"),
        (saved(np.save, np.array(["0", "1"])), "does not hold real numbers"),
        (saved(np.save, np.array([0, None])), "does not hold real numbers"),
        (saved(np.save, np.zeros(0)), "no error pattern"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_what_could_be_misread_is_refused(read, content, words):
    with pytest.raises(InputError, match=f"errors.dat: .*{words}"):
        read(content)


def test_a_npy_file_cut_at_any_byte_is_refused(read):
    whole = saved(np.save, np.array(BITS, np.uint8))
    for end in range(len(whole)):
        with pytest.raises(InputError):
            read(whole[:end])


LONG = np.isin(np.arange(96), [2, 3, 17, 18, 19, 44, 61, 62, 90]).astype(int)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("kind", "right", "wrong"),
    [
        *((kind, 0, 1) for kind in ("u1", "i2", "i4", "i8", "f4", "f8")),
        *(("u1", 0x7F, 0x81), ("u2", 0x7F, 0x81), ("u1", 0x21, 0x20), ("u2", 0x6B21, 0x6B20)),
    ],
)
def test_a_binary_word_for_each_symbol(read, order, kind, right, wrong):
    assert read(np.where(LONG, wrong, right).astype(order + kind).tobytes()) == LONG.tolist()


@pytest.mark.parametrize(("prefix", "order"), [("packed", "big"), ("packed-lsb", "little")])
@pytest.mark.parametrize("write", [bytes, lambda data: data.hex(" ").encode()])
def test_packed_bits_are_read_when_asked_for(tmp_path, prefix, order, write):
    (tmp_path / "errors").write_bytes(write(np.packbits(LONG, bitorder=order).tobytes()))
    assert read_pattern(f"{prefix}:{tmp_path / 'errors'}")[0].tolist() == LONG.tolist()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"error\n0\n1\n", "below 'error'"),
        (b"0\n1\n\n0\n0\n", "Warning: empty lines"),
        (LONG.astype("<i2").tobytes(), "16-bit words"),
        (b"i,lost\n0,0\n1,1\n2,0\n", "from column 'lost'"),
    ],
)
def test_what_was_assumed_is_noted(tmp_path, content, words):
    (tmp_path / "errors").write_bytes(content)
    assert words in " ".join(read_pattern(tmp_path / "errors")[1])
