"""A call that a release resolved still means the same, whatever overloads have been added since."""

import itertools
import re

import pytest
from test_install import VERSION
from test_upgrade import RELEASES, STAGE, installation_of

from harness import snapshot

#: The snapshot of this very version has no update to go through.
EARLIER = [archive for archive in RELEASES if archive.name != f"{VERSION}.tar.xz"]
TYPES = ["int2", "int4", "int8", "numeric", "text", "bytea", "bit(8)", "varbit", "int4[]", "real[]"]
ARGUMENTS = ["NULL", *(f"NULL::{name}" for name in [*TYPES, "lshvec", "bitstring", "lshball"])]
#: The functions and operators of the extensions.
MEMBERS = """
    SELECT identity, object_names[array_length(object_names, 1)], type = 'operator'
    FROM pg_depend, pg_identify_object(classid, objid, 0) AS object,
        LATERAL (SELECT object_names FROM pg_identify_object_as_address(classid, objid, 0)) AS names
    WHERE deptype = 'e' AND type IN ('function', 'aggregate', 'operator')"""
RESOLVE = """
    CREATE FUNCTION pg_temp.resolve(call text) RETURNS text LANGUAGE plpgsql AS $$
    DECLARE meaning text;
    BEGIN
        EXECUTE 'CREATE TEMP VIEW one AS SELECT ' || call || ' AS c';
        meaning := pg_get_viewdef('one');
        RAISE division_by_zero;
    EXCEPTION WHEN OTHERS THEN
        RETURN meaning;
    END $$"""


def calls_of(name, is_operator):
    for a in ARGUMENTS:
        yield f"{name} {a}" if is_operator else f'"{name}"({a})'
    for a, b in itertools.product(ARGUMENTS, repeat=2):
        yield f"{a} {name} {b}" if is_operator else f'"{name}"({a}, {b})'
    if not is_operator:
        yield from (f'"{name}"({a}, 1, 1)' for a in ARGUMENTS)


def is_corrected(call):
    """Shorter integers were widened to 64 bits, which gave wrong Hamming distances."""
    return re.search("~>|hamming", call) and re.search(r"int[24](?!\[)", call)


@pytest.mark.parametrize("archive", EARLIER, ids=lambda archive: archive.name)
def test_calls_keep_their_meaning(new_server, archive):
    server = new_server(installation=installation_of(STAGE))
    for extension in snapshot.available_extensions(server):
        database, _ = snapshot.restore(server, archive, extension)
        with server.connect(database) as db:
            db.execute(RESOLVE)
            update = ";".join(f"ALTER EXTENSION {e} UPDATE" for e in {"pg_lsh": 0, extension: 0})
            before = set(db.execute(MEMBERS))
            with db.transaction(force_rollback=True):
                db.execute(update)
                added = {member[1:] for member in set(db.execute(MEMBERS)) - before}
            calls = [call for member in sorted(added) for call in calls_of(*member)]
            calls = [call for call in calls if not is_corrected(call)]
            resolve = "SELECT call, pg_temp.resolve(call) FROM unnest(%s::text[]) call"
            old = {call: meaning for call, meaning in db.execute(resolve, [calls]) if meaning}
            db.execute(update)
            new = dict(db.execute(resolve, [list(old)]).fetchall())
            assert db.execute("SELECT '1100' <%> '1010'").fetchone() == (pytest.approx(2 / 3),)
        assert len(old) > 100
        # That type only passes an untyped argument on as a bitstring.
        passed_on = "(NULL::text)::bitstring_literal"
        new = {call: str(text).replace(passed_on, "NULL::bitstring") for call, text in new.items()}
        assert new == old
