"""The SQL of docs/frameworks.md, on the tables that the real libraries make."""

import json

import pytest
import sqlalchemy as sa
import vecs
from haystack import Document
from haystack.utils import Secret
from haystack_integrations.components.retrievers.pgvector import PgvectorEmbeddingRetriever
from haystack_integrations.document_stores.pgvector import PgvectorDocumentStore
from langchain_postgres import PGVector
from searches import (
    DIMS,
    FILTERED,
    FLOOR,
    OWN,
    SHOPS,
    VECTORS,
    YEARS,
    Judge,
    K,
    copy_the_rest,
    metadata,
    on_engine,
)
from test_langchain import Literal, searcher

from harness import pages

RECIPES = {block.section: block.code for block in pages.blocks(pages.FRAMEWORKS)}
NORTH = SHOPS == "north"


def test_every_recipe_is_run_here():
    sections = [block.section for block in pages.blocks(pages.FRAMEWORKS)]
    assert sections == ["LangChain's older PGVector", "Haystack", "vecs", "Supabase"]


def test_langchains_older_store_with_collections_of_two_sizes(bare, url):
    engine = sa.create_engine(url("psycopg"), pool_size=1, max_overflow=0)
    store = PGVector(Literal(), connection=engine, collection_name="docs")
    store.add_texts([str(row) for row in OWN], [metadata(row) for row in OWN])
    other = PGVector(Literal(), connection=engine, collection_name="other")
    other.add_embeddings(["short"], [[1, 2, 3]])
    bare.execute(RECIPES["LangChain's older PGVector"])
    copy_the_rest(
        bare,
        """INSERT INTO langchain_pg_embedding (id, collection_id, embedding, document, cmetadata)
           SELECT id, uuid, v, id, meta FROM rest, langchain_pg_collection WHERE name = 'docs'""",
    )
    judge = Judge(on_engine(engine), "docs_lsh")
    judge.check(searcher(store), 0.98)
    judge.check(searcher(store, filter={"shop": {"$in": ["north"]}}), 0.98, among=NORTH)
    similar = searcher(store, "similarity_score_threshold", score_threshold=FLOOR)
    judge.check(similar, 0.98, floor=FLOOR)
    assert searcher(other)([1, 2, 4]) == ["short"]
    engine.dispose()


def test_haystack(server, bare):
    address = Secret.from_token(server.conninfo(bare.info.dbname))
    store = PgvectorDocumentStore(connection_string=address, embedding_dimension=DIMS)
    store.write_documents(
        [Document(id=str(i), embedding=VECTORS[i].tolist(), meta=metadata(i)) for i in OWN]
    )
    bare.execute(RECIPES["Haystack"])
    copy_the_rest(
        bare, "INSERT INTO haystack_documents (id, embedding, meta) SELECT id, v, meta FROM rest"
    )
    retriever = PgvectorEmbeddingRetriever(document_store=store, top_k=K)

    def nearest(vector, filters=None, floor=-1):
        return [doc.id for doc in retriever.run(vector, filters)["documents"] if doc.score > floor]

    conditions = [
        {"field": "meta.shop", "operator": "==", "value": "north"},
        {"field": "meta.year", "operator": ">=", "value": 2015},
    ]
    both = {"operator": "AND", "conditions": conditions}
    judge = Judge(lambda query: store._connection.execute(query).fetchall(), "haystack_lsh")
    judge.check(nearest, 0.98)
    judge.check(lambda vector: nearest(vector, both), 0.98, among=FILTERED)
    judge.check(lambda vector: nearest(vector, floor=FLOOR), 0.98, floor=FLOOR)


@pytest.mark.filterwarnings("error:Query does not have a covering index")
def test_vecs(bare, url):
    with vecs.create_client(url("psycopg2")) as client:
        docs = client.get_or_create_collection("docs", dimension=DIMS)
        docs.upsert([(str(row), VECTORS[row], metadata(row)) for row in OWN])
        bare.execute(RECIPES["vecs"])
        copy_the_rest(bare, "INSERT INTO vecs.docs SELECT id, v, meta FROM rest")
        client.engine.dispose()  # From here on, its pool needs only one connection.

        def similar(vector):
            return [id for id, d in docs.query(vector, include_value=True) if 1 - d > FLOOR]

        judge = Judge(on_engine(client.engine), "vecs.ix_vector_cosine_ops_docs")
        judge.check(docs.query, 0.98)
        year = {"year": {"$eq": 2015}}
        judge.check(lambda vector: docs.query(vector, filters=year), 0.98, among=YEARS == 2015)
        judge.check(similar, 0.98, floor=FLOOR)


def test_supabases_match_documents(bare):
    bare.execute(f"""
        CREATE EXTENSION vector;
        CREATE TABLE documents (id bigint, content text, metadata jsonb, embedding vector({DIMS}))
    """)
    bare.execute(RECIPES["Supabase"])
    insert = "INSERT INTO documents VALUES (%s, '', %s, %s::vector)"
    rows = [(row, json.dumps(metadata(row)), VECTORS[row].tolist()) for row in OWN]
    bare.cursor().executemany(insert, rows)
    copy_the_rest(bare, "INSERT INTO documents SELECT id, '', meta, v FROM rest")

    def match(floor, filter="{}"):
        call = "SELECT id FROM match_documents(%s, %s, %s, %s)"
        return lambda v: [id for (id,) in bare.execute(call, [str(v), floor, K, filter])]

    judge = Judge(lambda query: bare.execute(query).fetchall(), "documents_lsh")
    judge.check(match(-1), 0.98)
    judge.check(match(-1, '{"shop": "north"}'), 0.98, among=NORTH)
    judge.check(match(FLOOR), 0.98, floor=FLOOR)
