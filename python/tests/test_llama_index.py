"""LlamaIndex's retrievers on a store with an lsh index."""

import asyncio

import pytest
from llama_index.core import MockEmbedding, QueryBundle, VectorStoreIndex
from llama_index.core.postprocessor import SimilarityPostprocessor
from llama_index.core.schema import TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, VectorStoreQuery
from llama_index.vector_stores.postgres import PGVectorStore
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
    on_engine,
)

from pg_lsh.llama_index import LshVectorStore

INDEX = "data_docs_lsh_idx"
NODES = [TextNode(id_=str(i), embedding=VECTORS[i].tolist(), metadata=metadata(i)) for i in OWN]


@pytest.fixture
def run():
    with asyncio.Runner() as runner:
        yield runner.run


@pytest.fixture
def open_store(url, run):
    stores = []

    def open_one(kind=LshVectorStore, **options):
        store = kind.from_params(
            connection_string=url("psycopg2"),
            async_connection_string=url("asyncpg"),
            create_engine_kwargs={"pool_size": 1, "max_overflow": 0},
            table_name="docs",
            embed_dim=DIMS,
            **options,
        )
        store.initialization_fail_on_error = True
        stores.append(store)
        return store

    yield open_one
    for store in stores:
        run(store.close())


def test_searches(bare, open_store, run):
    store = open_store(tenants={"shop": "text"}, filters={"year": "float"}, recall=0.9)
    store.add(NODES)
    copy_the_rest(
        bare,
        """INSERT INTO data_docs (node_id, text, metadata_, embedding)
           SELECT id, '', meta, v FROM rest""",
    )
    index = VectorStoreIndex.from_vector_store(store, MockEmbedding(embed_dim=DIMS))
    plain = index.as_retriever(similarity_top_k=K)
    conditions = [
        MetadataFilter(key="shop", value="north"),
        MetadataFilter(key="year", value=2015, operator=">="),
    ]
    filtered = index.as_retriever(similarity_top_k=K, filters=MetadataFilters(filters=conditions))
    cutoff = SimilarityPostprocessor(similarity_cutoff=FLOOR).postprocess_nodes

    def ids(retrieve):
        return lambda vector: [node.node_id for node in retrieve(QueryBundle("", embedding=vector))]

    judge = Judge(on_engine(store.client), INDEX)
    judge.check(ids(plain.retrieve), 0.9)
    judge.check(ids(filtered.retrieve), 0.9, among=FILTERED)
    store.recall = 0.97
    judge.check(ids(lambda query: cutoff(plain.retrieve(query))), 0.97, floor=FLOOR)

    async def sql(query):
        async with store._async_engine.connect() as connection:
            return (await connection.exec_driver_sql(query)).all()

    judge = Judge(lambda query: run(sql(query)), INDEX)
    judge.check(ids(lambda query: run(filtered.aretrieve(query))), 0.97, among=FILTERED)


@pytest.mark.parametrize(
    ("options", "type"), [({}, "vector"), ({"use_halfvec": True, "use_jsonb": True}, "halfvec")]
)
def test_a_table_of_pgvectors_store_gets_one_index(bare, open_store, options, type):
    open_store(PGVectorStore, **options).add(NODES[:3])
    for _ in range(2):
        store = open_store(filters={"it's": "text"}, **options)
        assert store.query(VectorStoreQuery(VECTORS[2].tolist())).ids == ["2"]
    expected = f"lsh (embedding {type}_cosine_ops, ((metadata_ ->> 'it''s'::text)))"
    assert definition(bare, INDEX) == expected


@pytest.mark.parametrize(
    "options",
    [{"hnsw_kwargs": {}}, {"recall": 95}, {"tenants": ["shop"]}, {"filters": {"a": "int"}}],
)
def test_options_that_cannot_work_are_refused(options):
    with pytest.raises(ValueError):
        LshVectorStore.from_params(**options)
