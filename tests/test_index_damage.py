"""Damaged files give errors that name the damage, and never a crash or a hang.

Each test's server has no checksums, so the damage that is done to its files reaches the index.
"""

import contextlib
import random
import struct

import psycopg
import pytest
from index_support import L2, LAYOUTS, Table, one, refused, short_and_soak

from harness import Server

BLOCK = 8192
#: Offsets in a block: past PostgreSQL's header, past the stamp, and the metapage's fields.
STAMP, PAYLOAD = 24, 64
MAGIC, FORMAT, ROOT_PAGE = PAYLOAD, PAYLOAD + 4, PAYLOAD + 32
QUERY = L2.queries(1)[0]


class Disk:
    """A server, and the means to change its indexes' files while it is stopped."""

    def __init__(self, server: Server):
        self.server = server
        server.stop()
        if server.major >= 18:
            server.installation.run_as_server("pg_checksums", "--disable", "--no-sync", server.data)
        self.dbname = server.start().create_database()
        self.db = server.connect(self.dbname)

    @contextlib.contextmanager
    def editing(self, *tables):
        """Gives the bytes of each table's index. The tables get a new connection afterwards."""
        locate = "SELECT pg_relation_filepath(%s)"
        paths = [self.server.data / one(self.db, locate, [table.index]) for table in tables]
        self.db.close()
        self.server.stop()
        files = [bytearray(path.read_bytes()) for path in paths]
        yield files
        for path, file in zip(paths, files, strict=True):
            path.write_bytes(file)
        self.db = self.server.start().connect(self.dbname)
        self.db.execute("SET statement_timeout = '60s'")
        for table in tables:
            table.db = table.via(self.db).db


@pytest.fixture
def disk(new_server):
    disk = Disk(new_server())
    yield disk
    disk.db.close()


def uses(table):
    """Statements that between them read and write all parts of the index."""
    query, name = table.space.queries(1)[0], table.name
    return [
        f"SELECT lsh_index_check('{table.index}', true)",
        f"SELECT lsh_index_info('{table.index}')",
        table.select(query),
        table.select(query, ""),
        f"SELECT lsh_measure_recall('{table.index}', 10, 3)",
        f"INSERT INTO {name} SELECT id + 10000, v FROM {name} WHERE id % 3 > 0",
        f"DELETE FROM {name} WHERE id % 8 > 0",
        f"VACUUM {name}",
    ]


def assert_mended_by_reindex(table):
    table.db.execute(f"REINDEX INDEX {table.index}")
    table.check()
    table.assert_exact(table.space.queries(1))


def test_a_metapage_that_cannot_be_read_stops_every_use_of_the_index(disk):
    tables = [Table.indexed(disk.db, L2, 1000, name=name) for name in ("newer", "other", "zeroed")]
    with disk.editing(*tables) as (newer, other, zeroed):
        struct.pack_into("=I", newer, FORMAT, 77)
        struct.pack_into("=I", other, MAGIC, 0x1234)
        zeroed[:BLOCK] = bytes(BLOCK)
    errors = [("0A000", "format version 77"), ("XX002", "page 0"), ("XX002", "page 0")]
    for table, (sqlstate, damage) in zip(tables, errors, strict=True):
        for statement in uses(table):
            if statement.startswith("DELETE"):
                disk.db.execute(statement)
                continue
            with refused(sqlstate, f"{table.index}.*{damage}") as caught:
                disk.db.execute(statement)
            assert "REINDEX" in caught.value.diag.message_hint
        assert len(table.truth(QUERY)) == 10
        assert_mended_by_reindex(table)


def test_the_checker_names_any_page_that_is_lost_or_misplaced(disk):
    tables = [Table.indexed(disk.db, L2, 1500, name=f"t{number}") for number in range(24)]
    pages = tables[0].info().bytes // BLOCK
    assert tables[0].info().free_bytes == 0 and pages > 8
    victims = [1 + number // 2 * (pages - 2) // 11 for number in range(24)]
    with disk.editing(*tables) as files:
        for number, (file, page) in enumerate(zip(files, victims, strict=True)):
            other = page % (pages - 1) + 1
            content = file[other * BLOCK :][:BLOCK] if number % 2 else bytes(BLOCK)
            file[page * BLOCK : (page + 1) * BLOCK] = content
    for table, page in zip(tables, victims, strict=True):
        with refused("XX002", rf"{table.index}.*page {page}\b"):
            disk.db.execute("SELECT lsh_index_check(%s)", [table.index])
        # A scan must fail too, where the other way is to leave rows out unseen.
        with refused("XX002", rf"{table.index}.*page {page}\b"):
            table.search(QUERY, "")


def test_the_checker_names_an_index_that_is_cut_short_or_links_past_its_end(disk):
    tables = [Table.indexed(disk.db, L2, 1500, name=name) for name in ("cut", "astray")]
    with disk.editing(*tables) as (cut, astray):
        del cut[-3 * BLOCK :]
        struct.pack_into("=I", astray, ROOT_PAGE, 1_000_000)
    for table in tables:
        with refused("XX002", table.index):
            table.check()
        assert_mended_by_reindex(table)


def test_the_checker_finds_a_row_that_the_index_lacks(disk):
    """As after a restore that mixes files of two ages."""
    tables = [
        Table.indexed(disk.db, space, 1500, options, name=f"t{number}")
        for number, (space, options) in enumerate([*LAYOUTS.values(), (L2, "")])
    ]
    with disk.editing(*tables) as older:
        pass
    for table in tables[:-1]:
        table.load(table.space.points(1, seed=2), -1)
    disk.db.execute(f"INSERT INTO {tables[-1].name} VALUES (-1, NULL)")
    with disk.editing(*tables) as files:
        for file, old in zip(files, older, strict=True):
            file[:] = old
    for table in tables:
        disk.db.execute("SELECT lsh_index_check(%s)", [table.index])
        block, offset = one(disk.db, f"SELECT ctid FROM {table.name} WHERE id = -1")[1:-1].split(
            ","
        )
        with refused("XX002", rf"{table.index}.*row \({block},{offset}\)"):
            table.check()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_checker_finds_an_entry_that_does_not_fit_its_row(db, layout):
    """As when a function that was declared IMMUTABLE is changed."""
    space, options = LAYOUTS[layout]
    Table.create(db, space, space.points(1000))
    define = f"""CREATE OR REPLACE FUNCTION f(id int, v {space.type}) RETURNS {space.type} IMMUTABLE
        LANGUAGE plpgsql AS $$ BEGIN RETURN CASE id WHEN 500 THEN {{}} ELSE v END; END $$"""
    db.execute(define.format("v"))
    table = Table(db, space, value="f(id, v)").build(options)
    table.check()
    for other in f"'{space.text(space.queries(1)[0])}'", "NULL":
        db.execute(define.format(other))
        with refused("XX002", "does not fit row"):
            table.check()


def damage_at_random(file, chance):
    """Most damage goes to where headers and links lie, with values that could pass for true."""
    pages = len(file) // BLOCK
    for _ in range(chance.choice([1, 1, 2, 8])):
        # A build writes the directory last.
        page = chance.choice([0, pages - 1, pages - 2, *chance.choices(range(pages), k=4)]) * BLOCK
        at = page + STAMP + 4 * chance.randrange(chance.choice([24, 80, (BLOCK - STAMP) // 4]))
        word = struct.unpack_from("=I", file, at)[0]
        match chance.randrange(6):
            case 0:
                word ^= 1 << chance.randrange(32)
            case 1:
                word = chance.randrange(pages + 2)
            case 2:
                word = (word + chance.choice([-1, 1, 16])) % 2**32
            case 3:
                word = chance.choice([0, 2**32 - 1, 2**31, 0x7F800000, 0x7FC00000, 0x7F7FFFFF])
            case 4:
                size = min(chance.choice([8, 64, 4096]), page + BLOCK - at)
                file[at : at + size] = chance.randbytes(size)
            case 5:
                other = chance.randrange(pages) * BLOCK
                file[page + PAYLOAD : page + BLOCK] = file[other + PAYLOAD : other + BLOCK]
        struct.pack_into("=I", file, at, word)


@short_and_soak("rounds", 1, 40)
def test_random_damage_gives_a_clear_error_or_none(disk, rounds):
    layouts, unclear, noticed = list(LAYOUTS.values()), [], 0
    for first in range(0, 48 * rounds, 48):
        tables = []
        for seed in range(first, first + 48):
            space, options = layouts[seed % len(layouts)]
            table = Table.create(disk.db, space, space.points(1100), f"t{seed}")
            disk.db.execute(f"INSERT INTO t{seed} SELECT generate_series(2000, 2010)")
            tables.append(table.build(options))
        with disk.editing(*tables) as files:
            for seed, file in enumerate(files, first):
                damage_at_random(file, random.Random(seed))
        for table in tables:
            for statement in uses(table):
                try:
                    disk.db.execute(statement)
                except psycopg.Error as error:
                    assert not disk.db.broken, (table.name, statement)
                    noticed += 1
                    # PostgreSQL itself reports a block that is past the end of a file.
                    if error.sqlstate not in ("XX001", "XX002", "0A000"):
                        unclear.append((table.name, statement[:24], error.sqlstate, str(error)))
            assert_mended_by_reindex(table)
            disk.db.execute(f"DROP TABLE {table.name}")
    assert noticed >= 24 * rounds
    assert not unclear, "\n".join(map(str, unclear))
