"""The tutorial and the recipes give the answers that their text promises."""

import numpy as np
import pytest

from harness import REPOSITORY, pages

BREAK = "-- next block"


def answers(server, page, **database):
    """Runs a page, and gives the rows that each block of each section printed, and the database."""
    blocks = pages.blocks(REPOSITORY / "docs" / page)
    name = server.create_database(**database)
    output = server.psql("".join(f"{block.code}\\echo {BREAK}\n" for block in blocks), name)
    sections = {}
    for block, text in zip(blocks, output.split(f"{BREAK}\n"), strict=False):
        sections.setdefault(block.section, []).append([r.split("|") for r in text.splitlines()])
    return sections, name


def column(rows, number):
    return [int(row[number]) for row in rows]


def test_the_tutorial(server):
    printed, database = answers(server, "tutorial.md", pg_lsh=False)
    server.drop_database(database)

    _, nearest, [(index, recall, checked)] = printed["Index it and search"]
    assert nearest[0][0].startswith("cosy red leather sofa ")
    assert (index, recall) == ("products_lsh", "0.95") and int(checked) < 20
    [[(measured, target)]] = printed["Choose the recall"]
    assert target == "0.99" and float(measured) >= 0.98

    (*before, (checked_before, _)), (*after, (checked, _)), similar = printed["Filter"]
    assert len(before) == len(after) == 5 and max(column(before + after, 1)) < 100
    assert int(checked) <= 10 and int(checked_before) > 100
    assert 0 < len(similar) < 50 and all(float(row[1]) > 0.9 for row in similar)

    two_pages, after_the_fifth = printed["Page"]
    assert len(set(column(two_pages, 0))) == 10 and after_the_fifth == two_pages[5:]

    _, (*by_phrase, by_code) = printed["Combine with full-text search"]
    assert "red leather sofa" in by_phrase[0][1] and len(by_phrase) == 10
    assert any("red leather sofa" not in title for _, title, _ in by_phrase)
    assert by_code[0] == "1403"


def test_the_recipes_agree_with_brute_force(server):
    printed, database = answers(server, "recipes.md")
    with server.connect(database) as db:
        rows = db.execute("SELECT embedding::real[] FROM chunks ORDER BY id").fetchall()
    server.drop_database(database)
    vectors = np.array([v for (v,) in rows])
    query = vectors[[10, 20]].mean(axis=0)
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    distances = 1 - units @ query / np.linalg.norm(query)
    order = list(np.argsort(distances))

    def capped(most):
        groups = np.array(order) // 10
        return [id for at, id in enumerate(order) if (groups[:at] == id // 10).sum() < most]

    overfetched, recursive, named = printed["The best chunk of each document"]
    assert column(overfetched, 1) == column(recursive, 1) == capped(1)[:5]
    assert column(named, 1) == [next(i for i in order if i // 10 == d) for d in (3, 14, 159)]
    assert float(overfetched[0][2]) == pytest.approx(distances.min(), abs=1e-6)

    two_each, unlike = printed["Diverse results"]
    assert column(two_each, 1) == capped(2)[:10]
    picks = order[:1]
    while len(picks) < 5:
        gaps = (1 - units @ units[picks].T).min(axis=1)
        picks.append(min(set(order[:50]) - set(picks), key=lambda id: distances[id] - gaps[id]))
    assert column(unlike, 1) == picks
