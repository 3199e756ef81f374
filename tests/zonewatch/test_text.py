from hypothesis import given
from hypothesis import strategies as st

from zonewatch.text import Decoder, quoted


@given(
    st.lists(st.text("ab,é€ ", min_size=1, max_size=9), min_size=2),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    st.integers(4, 30),
)
def test_text_is_the_same_wherever_its_pieces_are_cut(lines, line_end, encoding, size):
    content, decoder = line_end.join(lines).encode(encoding), Decoder("a.csv")
    pieces = [decoder.decode(content[start : start + size]) for start in range(0, len(content), size)]
    assert "".join(pieces) + decoder.decode(b"", final=True) == "\n".join(lines)


def test_a_code_page_is_assumed_aloud(caplog):
    assert Decoder("a.csv").decode("Peña".encode("cp1252"), final=True) == "Peña"
    assert "a.csv is not UTF-8" in caplog.text


@given(st.text())
def test_quoted_text_is_one_short_printable_line(text):
    assert quoted(text * 100).isprintable()
    assert len(quoted(text * 100)) < 700
