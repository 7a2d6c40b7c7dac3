"""A model gets its index from create_all or from a generated migration, and is searched."""

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from pgvector.sqlalchemy import HALFVEC, VECTOR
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
    extensions,
    metadata,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column

from pg_lsh.sqlalchemy import LshIndex, set_recall

DEFINITION = "lsh (shop, embedding vector_cosine_ops, year) WITH (recall='0.9')"
ENV = """
from alembic import context
from pg_lsh.alembic import add_extensions

given = context.config.attributes
with given["engine"].begin() as connection:
    context.configure(
        connection, target_metadata=given["metadata"], process_revision_directives=add_extensions
    )
    context.run_migrations()
"""


class Base(DeclarativeBase):
    pass


class Item(Base):
    __tablename__ = "items"
    id: Mapped[int] = mapped_column(primary_key=True)
    embedding = mapped_column(VECTOR(DIMS))
    shop: Mapped[str]
    year: Mapped[int]
    __table_args__ = (
        LshIndex(
            "items_lsh",
            "embedding",
            "vector_cosine_ops",
            tenants=["shop"],
            filters=["year"],
            recall=0.9,
        ),
    )


@pytest.fixture
def engine(url):
    engine = sa.create_engine(url("psycopg"))
    yield engine
    engine.dispose()


def test_create_all_and_search(bare, engine):
    Base.metadata.create_all(engine)
    assert definition(bare, "items_lsh") == DEFINITION
    with Session(engine) as session:
        session.add_all(Item(id=row, embedding=VECTORS[row], **metadata(row)) for row in OWN)
        session.commit()
        copy_the_rest(
            bare, "INSERT INTO items (id, embedding, shop, year) SELECT id, v, shop, year FROM rest"
        )

        def nearest(vector, *conditions):
            rows = sa.select(Item.id).where(*conditions).limit(K)
            return session.scalars(rows.order_by(Item.embedding.cosine_distance(vector)))

        def similar(vector):
            return nearest(vector, 1 - Item.embedding.cosine_distance(vector) > FLOOR)

        judge = Judge(lambda query: session.execute(sa.text(query)).all(), "items_lsh")
        session.execute(set_recall(0.97))
        judge.check(nearest, 0.97)
        session.commit()
        judge.check(nearest, 0.9)
        conditions = Item.shop == "north", Item.year >= 2015
        judge.check(lambda vector: nearest(vector, *conditions), 0.9, among=FILTERED)
        judge.check(similar, 0.9, floor=FLOOR)


def test_alembic_generates_a_migration_that_runs_in_an_empty_database(bare, engine, tmp_path):
    config = Config(
        tmp_path / "alembic.ini", attributes={"engine": engine, "metadata": Base.metadata}
    )
    scripts = tmp_path / "migrations"
    command.init(config, str(scripts))
    config.set_main_option("script_location", str(scripts))
    (scripts / "env.py").write_text(ENV)
    template = scripts / "script.py.mako"  # Alembic leaves the import of a column's type to us.
    template.write_text(
        template.read_text().replace("as sa\n", "as sa\nimport pgvector.sqlalchemy\n")
    )

    command.revision(config, "items", autogenerate=True)
    command.upgrade(config, "head")
    assert definition(bare, "items_lsh") == DEFINITION
    command.check(config)
    command.downgrade(config, "base")
    assert not sa.inspect(engine).has_table("items")


def test_an_index_on_an_existing_table_creates_only_the_extensions_that_it_needs(bare, engine):
    bare.execute("CREATE TABLE photos (hash bigint, v real[])")
    photos = sa.Table("photos", sa.MetaData(), autoload_with=engine)
    LshIndex("by_hash", photos.c.hash, "int8_hamming_ops", postgresql_with={"seed": 7}).create(
        engine
    )
    assert definition(bare, "by_hash") == "lsh (hash int8_hamming_ops) WITH (seed='7')"
    assert extensions(bare) == {"pg_lsh"}

    half = sa.cast(photos.c.v, HALFVEC(3))
    LshIndex("by_half", half.label("half"), "halfvec_cosine_ops").create(engine)
    assert definition(bare, "by_half") == "lsh (((v)::halfvec(3)) halfvec_cosine_ops)"
    with pytest.raises(ValueError, match="label"):
        LshIndex("unlabelled", photos.c.hash + 1, "int8_hamming_ops")


def test_an_index_on_the_attributes_of_a_model(bare, engine):
    class Own(DeclarativeBase):
        pass

    class Photo(Own):
        __tablename__ = "photos"
        id: Mapped[int] = mapped_column(primary_key=True)
        vector = mapped_column("v", VECTOR(3))

    LshIndex("photos_lsh", Photo.vector, "vector_ip_ops", filters=[Photo.id])
    Own.metadata.create_all(engine)
    assert definition(bare, "photos_lsh") == "lsh (v vector_ip_ops, id)"
