"""lsh_shingles."""

import contextlib
import random

import pytest
from index_support import one, refused, short_and_soak
from planner_support import index_conditions


def shingles(db, text, more=""):
    return one(db, f"SELECT lsh_shingles(%s{more})", [text])


def test_shingles_are_pinned(module_db):
    assert [
        shingles(module_db, "The quick brown fox"),
        shingles(module_db, "Ça été", ", 5, 'char'"),
        shingles(module_db, "今日は晴"),
        shingles(module_db, "A, b", ", 1, verbatim => true"),
        shingles(module_db, ""),
    ] == [
        [5587912275220284305, 6527918712306898991],
        [-4815365935071892489, 3133052861227883950],
        [1745924652757057378, 8163063061670543249],
        [-7841376235297009532, 6294355645245719615],
        [3244421341483603138],
    ]


def test_the_part_that_each_character_plays_is_pinned(module_db):
    """The planes that Unicode has begun to fill, and a sample of the others."""
    query = """SELECT md5(lsh_shingles(body, 1)::text),
        md5(lsh_shingles(body, 1, verbatim => true)::text)
    FROM (SELECT string_agg(to_hex(c) || 'x' || chr(c) || 'y', ' ' ORDER BY c) AS body
          FROM generate_series(1, 1114111) c WHERE c NOT BETWEEN 55296 AND 57343
          AND (c < 262144 OR c BETWEEN 917504 AND 921599 OR c % 256 = 0)) every"""
    assert module_db.execute(query).fetchone() == (
        "177cdb3adbb537bf3630913c8cff1bf2",
        "fb9fd28a87ed611b9c29945346af7ea6",
    )


@pytest.mark.parametrize("unit", ["word", "char"])
@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("One two three four", "  one,TWO\n\tthree -- four!"),
        ("café crème à Noël", "CAFE\u0301 CRE\u0300ME A\u0300 NOE\u0308L"),
        ("die Straße ist groß", "DIE STRASSE IST GROSS"),
        ("ΟΔΟΣ στο ΦΩΣ", "οδος ΣΤΟ φως"),
        ("don't stop the office", "don\u2019t stop\u00a0the o\ufb03\u00adce"),
        ("今日は、晴れです。", "今日は 晴れて\u3099す"),
    ],
)
def test_what_is_ignored_by_default(module_db, a, b, unit):
    assert shingles(module_db, a, f", 2, '{unit}'") == shingles(module_db, b, f", 2, '{unit}'")
    verbatim = f", 2, '{unit}', true"
    assert shingles(module_db, a, verbatim) != shingles(module_db, b, verbatim)


def test_the_distance_is_that_of_the_shingles_themselves(module_db):
    chance = random.Random(1)
    for _ in range(300):
        size, unit = chance.randint(1, 5), chance.choice(["word", "char"])
        words, space = chance.choice([(["a", "b", "ab", "é1"], " "), ("中文กข😀", "")])
        texts = [chance.choices(words, k=chance.randrange(12)) for _ in "ab"]
        units = [text if unit == "word" else space.join(text) for text in texts]
        a, b = ({tuple(u[i : i + size]) for i in range(max(len(u) - size, 0) + 1)} for u in units)
        call = f"lsh_shingles(%s, {size}, '{unit}')"
        found = one(module_db, f"SELECT {call} <%%> {call}", [space.join(text) for text in texts])
        assert found == len(a ^ b) / len(a | b), (texts, size, unit)


@pytest.mark.parametrize(
    ("encoding", "text"),
    [("LATIN1", "Crème brûlée à Noël"), ("EUC_JP", "今日は晴れ"), ("SQL_ASCII", "Crème brûlée")],
)
def test_every_encoding_gives_the_same(server, module_db, encoding, text):
    query = f"SELECT lsh_shingles('{text}', 2), lsh_minhash(ARRAY['{text}', 'a'], 8)"
    module_db.execute(f"CREATE DATABASE other ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    with contextlib.closing(server.connect("other", client_encoding="utf8")) as other:
        other.execute("CREATE EXTENSION pg_lsh")
        assert other.execute(query).fetchone() == module_db.execute(query).fetchone()
        if encoding == "SQL_ASCII":
            with refused("22021", "not valid UTF-8"):
                other.execute(r"SELECT lsh_shingles(E'caf\xe9')")
    server.drop_database("other")


def test_limits(module_db):
    for more in [", 0", ", -1", ", 257", ", 3, 'line'"]:
        with refused("22023"):
            shingles(module_db, "a", more)
    assert shingles(module_db, None) is None
    longest = "repeat('abcdefghijklmno ', 4 << 20)"
    assert one(module_db, f"SELECT cardinality(lsh_shingles({longest}))") == 1
    with refused("54000", "longer than 64 MB"):
        module_db.execute(f"SELECT lsh_shingles({longest} || 'a')")


@short_and_soak("count", 120, 1500)
def test_documents_with_planted_edits_are_found(db, count):
    """Words by Zipf's law, in documents of 20 to 20,000."""
    chance = random.Random(1)
    db.execute("CREATE TABLE docs (id int, body text)")
    with db.cursor().copy("COPY docs FROM STDIN") as copy:
        for id in range(count):
            length = int(20 * 1000 ** (id / (count - 1)) ** 3)
            words = [f"w{int(50_000 ** chance.random())}" for _ in range(length)]
            rate = chance.uniform(0, 0.15)
            copy.write_row((id, " ".join(words)))
            copy.write_row((~id, " ".join(w if chance.random() > rate else "x" for w in words)))
    db.execute("""CREATE INDEX ON docs USING lsh (lsh_shingles(body) int8_array_jaccard_ops)
                  WITH (radius_recall = 0.99); SET enable_seqscan = off; SET jit = off""")
    apart = "lsh_shingles(a.body) <%> lsh_shingles(b.body)"
    for r in (0.2, 0.5):
        planted = f"SELECT a.id, b.id FROM docs a JOIN docs b ON a.id = ~b.id WHERE ({apart}) + 0"
        truth = set(db.execute(f"{planted} <= {r} AND a.id < 0"))
        by_index = f"SELECT a.id, b.id FROM docs a, docs b WHERE {apart} <= {r} AND a.id < b.id"
        assert index_conditions(db, by_index)
        rows = "SELECT id, lsh_shingles(body) FROM docs"
        for query in [by_index, f"SELECT a, b FROM lsh_pairs('{rows}', {r}, 'jaccard')"]:
            found = set(db.execute(query))
            assert found <= truth and len(found) >= 0.99 * len(truth) > 0
