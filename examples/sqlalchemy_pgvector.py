"""A SQLAlchemy model with a pgvector column. Only the index's definition mentions pg_lsh.

Run: PGDATABASE=mydb python examples/sqlalchemy_pgvector.py
"""

import numpy as np
from pgvector.sqlalchemy import VECTOR
from sqlalchemy import Index, create_engine, insert, select, text
from sqlalchemy.orm import DeclarativeBase, Mapped, Session, mapped_column


class Base(DeclarativeBase):
    pass


class Item(Base):
    __tablename__ = "items"
    __table_args__ = (
        Index("items_v", "v", postgresql_using="lsh", postgresql_ops={"v": "vector_cosine_ops"}),
    )

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    v: Mapped[list[float]] = mapped_column(VECTOR(32))


vectors = np.random.default_rng(1).standard_normal((5_000, 32), dtype=np.float32)

engine = create_engine("postgresql+psycopg://")
with Session(engine) as session, session.begin():
    session.execute(text("CREATE EXTENSION IF NOT EXISTS pg_lsh_pgvector CASCADE"))
    Base.metadata.create_all(session.connection())
    session.execute(insert(Item), [{"id": id, "v": v} for id, v in enumerate(vectors)])

    session.execute(text("SET LOCAL lsh.recall = 0.99"))
    for item in session.scalars(select(Item).order_by(Item.v.cosine_distance(vectors[0])).limit(5)):
        print(item.id, item.v)
engine.dispose()
