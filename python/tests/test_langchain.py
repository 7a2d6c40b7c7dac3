"""LangChain's PGVectorStore with an lsh index."""

import asyncio
import json

import pytest
from langchain_core.embeddings import Embeddings
from langchain_postgres import Column, PGEngine, PGVectorStore
from searches import (
    DIMS,
    FILTERED,
    FLOOR,
    OWN,
    VECTORS,
    Judge,
    K,
    copy_the_rest,
    definition,
    metadata,
)

from pg_lsh.langchain import LshIndex, LshQueryOptions

INDEX = "docslangchainvectorindex"


class Literal(Embeddings):
    """A query is its vector in JSON, and a document is the number of its row."""

    def embed_query(self, text):
        return json.loads(text)

    def embed_documents(self, texts):
        return [VECTORS[int(text)].tolist() for text in texts]


@pytest.fixture
def engine(url):
    engine = PGEngine.from_connection_string(url("asyncpg"), pool_size=1, max_overflow=0)
    columns = [Column("shop", "text"), Column("year", "integer")]
    engine.init_vectorstore_table("docs", DIMS, metadata_columns=columns)
    yield engine
    asyncio.run(engine.close())


def open_store(engine, **options):
    return PGVectorStore.create_sync(
        engine, Literal(), "docs", metadata_columns=["shop", "year"], **options
    )


def searcher(store, search_type="similarity", **options):
    retriever = store.as_retriever(search_type=search_type, search_kwargs={"k": K, **options})
    return lambda vector: [doc.page_content for doc in retriever.invoke(json.dumps(vector))]


@pytest.mark.parametrize("tenants", [False, True])
def test_searches(bare, engine, tenants):
    store = open_store(engine)
    store.add_texts([str(row) for row in OWN], [metadata(row) for row in OWN])
    if tenants:
        LshIndex(tenants=["shop"], filters=["year"], recall=0.9).create(engine, "docs")
        columns = "shop, embedding vector_cosine_ops, year"
    else:
        store.apply_vector_index(LshIndex(filters=["shop", "year"], recall=0.9))
        columns = "embedding vector_cosine_ops, shop, year"
    assert definition(bare, INDEX) == f"lsh ({columns}) WITH (recall='0.9')"
    assert store.is_valid_index()
    copy_the_rest(
        bare, "INSERT INTO docs SELECT gen_random_uuid(), id, v, shop, year, '{}' FROM rest"
    )

    async def sql(query):
        async with engine._pool.connect() as connection:
            return (await connection.exec_driver_sql(query)).all()

    judge = Judge(lambda query: engine._run_as_sync(sql(query)), INDEX)
    careful = open_store(engine, index_query_options=LshQueryOptions(recall=0.97))
    judge.check(searcher(careful), 0.97)
    judge.check(searcher(store), 0.9)
    conditions = {"$and": [{"shop": "north"}, {"year": {"$gte": 2015}}]}
    judge.check(searcher(careful, filter=conditions), 0.97, among=FILTERED)
    similar = searcher(careful, "similarity_score_threshold", score_threshold=FLOOR)
    judge.check(similar, 0.97, floor=FLOOR)


def test_tenants_are_refused_where_they_would_be_lost(bare, engine):
    index = LshIndex("a:b", tenants=["shop"], partial_indexes=["year > '1'::int"])
    with pytest.raises(ValueError, match="create"):
        open_store(engine).apply_vector_index(index)
    asyncio.run(index.acreate(engine, "docs", concurrently=True))
    assert definition(bare, '"a:b"') == (
        "lsh (shop, embedding vector_cosine_ops) WITH (recall='0.95') WHERE (year > 1)"
    )
