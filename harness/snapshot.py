"""A release's SQL scripts and the very pages that it wrote, for later releases to open.

`make snapshot` writes one. It holds, for each extension, the files of `harness.sample`'s tables and
indexes, and the two indexes of `harness.calibrated`. Pages mean the same to PostgreSQL 15 to 18, so
one snapshot serves them all.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from harness import calibrated, sample
from harness.installation import run
from harness.server import Connection, Server

EXTENSIONS = ["pg_lsh", "pg_lsh_pgvector"]
CALIBRATED = "calibrated"

_PAGE = 8192
_FORKS = ["", "_fsm", "_vm"]
# The kinds of relation whose files each part holds. The other tables are filled by its statements.
_KINDS = {**dict.fromkeys(EXTENSIONS, ["r", "i"]), CALIBRATED: ["i"]}
_RELATIONS = """
    SELECT relname, pg_relation_filepath(oid) FROM pg_class
    WHERE relnamespace = 'public'::regnamespace AND relkind::text = ANY (%s)
"""


def available_extensions(server: Server) -> list[str]:
    return EXTENSIONS if server.has_extension("vector") else EXTENSIONS[:1]


def write(server: Server, directory: Path) -> Path:
    """Takes a snapshot of the server's pg_lsh, named after its version."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        manifest: dict[str, Any] = {}
        for extension in available_extensions(server):
            with server.connect(server.create_database()) as db:
                db.execute(f"CREATE EXTENSION IF NOT EXISTS {extension} CASCADE")
                [(version,)] = db.execute(
                    "SELECT extversion FROM pg_extension WHERE extname = %s", [extension]
                )
                statements = sample.create(db, extension)
                manifest[extension] = {"statements": statements, "answers": sample.answers(db)}
                _save(server, db, extension, folder)
            script = f"{extension}--{version}.sql"
            shutil.copy(server.installation.extension_directory / script, folder)
        with server.connect(server.create_database()) as db:
            manifest[CALIBRATED] = {"statements": calibrated.create(db), "answers": {}}
            _save(server, db, CALIBRATED, folder)
        (folder / "manifest.json").write_text(json.dumps(manifest, indent=1))

        directory.mkdir(parents=True, exist_ok=True)
        archive = directory / f"{version}.tar.xz"
        run("tar", "-C", folder, "--owner=0", "--group=0", "--sort=name", "-cJf", archive, ".")
    return archive


def _save(server: Server, db: Connection, part: str, folder: Path) -> None:
    db.execute("CHECKPOINT")
    for relation, path in db.execute(_RELATIONS, [_KINDS[part]]):
        for fork in _FORKS:
            if (file := server.data / f"{path}{fork}").exists():
                (folder / f"{relation}{fork}").write_bytes(_portable(file))


def restore(server: Server, archive: Path, part: str) -> tuple[str, dict[str, str]]:
    """Makes a database as the release left it. Returns its name, and its answers at that time.

    `part` is an extension's name or `CALIBRATED`. This restarts the server, and adds the release's
    scripts to its installation.
    """
    version = archive.name.removesuffix(".tar.xz")
    folder = Path(tempfile.mkdtemp(dir=server.scratch))
    run("tar", "-C", folder, "-xf", archive)
    manifest = json.loads((folder / "manifest.json").read_text())[part]
    for script in folder.glob("*.sql"):
        shutil.copy(script, server.installation.extension_directory)
    server.installation.share()

    database = server.create_database(pg_lsh=False)
    with server.connect(database) as db:
        for name in EXTENSIONS if part == EXTENSIONS[-1] else EXTENSIONS[:1]:
            db.execute(f"CREATE EXTENSION {name} VERSION '{version}' CASCADE")
        for statement in manifest["statements"]:
            db.execute(statement)
        relations = db.execute(_RELATIONS, [_KINDS[part]]).fetchall()
        checksums = db.execute("SHOW data_checksums").fetchone() == ("on",)

    server.stop()
    if checksums:
        server.installation.run_as_server("pg_checksums", "--disable", "--no-sync", server.data)
    owner = server.data.stat()
    for relation, path in relations:
        for fork in _FORKS:
            file = server.data / f"{path}{fork}"
            file.unlink(missing_ok=True)
            if (saved := folder / f"{relation}{fork}").exists():
                shutil.copyfile(saved, file)
                shutil.chown(file, owner.st_uid, owner.st_gid)
    server.start()
    return database, manifest["answers"]


def _portable(file: Path) -> bytes:
    """The file without each page's WAL position and checksum, which belong to its cluster."""
    pages = bytearray(file.read_bytes())
    for start in range(0, len(pages), _PAGE):
        pages[start : start + 10] = bytes(10)
    return bytes(pages)


if __name__ == "__main__":
    with Server({"autovacuum": "off"}) as private:
        if available_extensions(private) != EXTENSIONS:
            sys.exit("a release's snapshot needs a PostgreSQL with pgvector, such as PG=18")
        print(write(private, Path(sys.argv[1])))
