"""What Django and SQLAlchemy do above their connections."""

import asyncio
import json
import sys

import pytest
from sqlalchemy import Column, Enum, Integer, create_engine, select
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.orm import Session, declarative_base
from sqlalchemy.orm.exc import StaleDataError

from harness.drivers import django_database
from harness.runtimes import PROGRAMS, run_program

Base = declarative_base()


class Item(Base):
    __tablename__ = "item"
    id = Column(Integer, primary_key=True)
    stock = Column(Integer, default=100)
    state = Column(Enum("new", "sold", name="state"), default="new")
    version = Column(Integer, nullable=False)
    __mapper_args__ = {"version_id_col": version}


@pytest.fixture
def small_pool(start_pooler):
    return start_pooler(workers=2, default_pool_size=3, server_round_robin=1)


def test_django_migrations_and_iterators(small_pool, db):
    output = run_program([sys.executable, PROGRAMS / "django_site.py"],
                         DATABASE=json.dumps(django_database(small_pool.url())))
    assert output.count("Applying") == output.count("Unapplying") > 10
    assert db.run("SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1"
                  ).rows == [("django_migrations",), ("t",)]


def test_sqlalchemy_version_column(small_pool, db):
    engine = create_engine(small_pool.url().replace("postgres", "postgresql", 1), future=True)
    Base.metadata.create_all(engine)
    with Session(engine) as first, Session(engine) as second:
        first.add(Item(id=1))
        first.commit()
        winner, loser = first.get(Item, 1), second.get(Item, 1)
        winner.stock, loser.stock = 1, 2
        first.commit()
        with pytest.raises(StaleDataError):
            second.commit()
    engine.dispose()
    assert db.run("SELECT stock, version FROM item").rows == [("1", "2")]


def test_sqlalchemy_async_sessions(small_pool, db):
    """The enum makes asyncpg look up a type in the middle of preparing a statement."""
    async def sell(engine):
        async with AsyncSession(engine) as session, session.begin():
            item = await session.scalar(select(Item).filter_by(id=1).with_for_update())
            item.stock, item.state = item.stock - 1, "sold"
            session.add(Item())
            await session.flush()
            rows = await session.stream_scalars(select(Item).order_by(Item.id))
            return len([row async for row in rows])

    async def main():
        engine = create_async_engine(small_pool.url().replace("postgres", "postgresql+asyncpg", 1))
        async with engine.begin() as connection:
            await connection.run_sync(Base.metadata.create_all)
            await connection.execute(Item.__table__.insert().values(version=1))
        counts = await asyncio.gather(*(sell(engine) for _ in range(30)))
        await engine.dispose()
        return counts

    assert sorted(asyncio.run(main())) == list(range(2, 32))
    assert db.run("SELECT stock, version FROM item WHERE id = 1").rows == [("70", "31")]
