"""Every SQL example in the README and the docs runs, top to bottom, in one psql session a page."""

import itertools
import re

import pytest

from harness import pages

# test_sharding.py runs one on three servers, and python/tests the other on the frameworks' tables.
RUN_ELSEWHERE = {pages.SHARDING, pages.FRAMEWORKS}
PAGES = [page for page in pages.pages() if page not in RUN_ELSEWHERE and pages.blocks(page)]
NEEDS_PGVECTOR = re.compile(r"CREATE EXTENSION (IF NOT EXISTS )?(vector|pg_lsh_pgvector)\b")
CREATES_PG_LSH = re.compile(r"CREATE EXTENSION pg_lsh\b")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(server, page):
    examples = runnable = pages.blocks(page)
    if not server.has_extension("vector"):
        runnable = list(itertools.takewhile(lambda b: not NEEDS_PGVECTOR.search(b.code), examples))
    script = pages.script(runnable)

    database = server.create_database(pg_lsh=not CREATES_PG_LSH.search(script))
    # A last statement with no semicolon or an open quote would swallow the marker.
    output = server.psql(f"{script}\nSELECT 'the end';", database)
    assert output.endswith("the end\n")
    server.drop_database(database)
    if runnable != examples:
        pytest.skip(f"pgvector is not installed; ran up to line {examples[len(runnable)].line}")


@pytest.mark.parametrize("page", pages.pages(), ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_a_failing_example_is_reported_with_its_line(server, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```sql\nSELECT 1;\n```\n```text\nprose\n```\n  ```sql\n  SELECT 1/0;\n  ```\n")
    with pytest.raises(RuntimeError, match=":8: ERROR:  division by zero"):
        server.psql(pages.script(pages.blocks(page)))
