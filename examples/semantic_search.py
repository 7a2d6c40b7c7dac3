"""Finds the lines of a text file that are closest in meaning to a question.

Run, from the root of the repository:
    PGDATABASE=mydb python -m examples.semantic_search load passages.txt
    PGDATABASE=mydb python -m examples.semantic_search ask "a bird that cannot fly"
"""

import argparse
from pathlib import Path

import psycopg
from pgvector.psycopg.vector import register_vector_info
from psycopg.types import TypeInfo

from bench.data.minilm import Encoder

SCHEMA = """
    CREATE EXTENSION IF NOT EXISTS pg_lsh;
    CREATE TABLE IF NOT EXISTS passages (body text NOT NULL, embedding lshvec(384) NOT NULL);
    CREATE INDEX IF NOT EXISTS passages_embedding
        ON passages USING lsh (embedding lshvec_cosine_ops);
"""
NEAREST = "SELECT embedding <=> %b AS distance, body FROM passages ORDER BY distance LIMIT 5"


def main() -> None:
    parser = argparse.ArgumentParser(description="Semantic search over the lines of text files.")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("load").add_argument("file", type=Path)
    commands.add_parser("ask").add_argument("question")
    arguments = parser.parse_args()

    encoder = Encoder()
    with psycopg.connect(autocommit=True) as db:
        db.execute(SCHEMA)
        register_vector_info(db, TypeInfo.fetch(db, "lshvec"))

        if arguments.command == "load":
            lines = [line for line in arguments.file.read_text().splitlines() if line.strip()]
            embeddings = encoder.encode(lines, progress=True)
            with db.cursor().copy("COPY passages FROM STDIN (FORMAT binary)") as copy:
                copy.set_types(["text", "lshvec"])
                for row in zip(lines, embeddings, strict=True):
                    copy.write_row(row)
        else:
            [question] = encoder.encode([arguments.question])
            for distance, body in db.execute(NEAREST, [question]):
                print(f"{distance:.3f}  {body}")


if __name__ == "__main__":
    main()
