"""pgvector's Python package works unchanged, through each of its drivers."""

import asyncio
import os

import asyncpg
import numpy as np
import pgvector.asyncpg
import pgvector.psycopg
import psycopg
import pytest
import sqlalchemy as sa
from pgvector import Vector
from pgvector.sqlalchemy import VECTOR
from sqlalchemy import orm

DIMENSIONS = 32
random = np.random.default_rng(8)
SPREAD = 1 / np.sqrt(np.arange(1, DIMENSIONS + 1))
# More rows than an index needs to train itself.
ROWS = (random.normal(size=(4000, DIMENSIONS)) * SPREAD).astype(np.float32)
QUERIES = (random.normal(size=(50, DIMENSIONS)) * SPREAD).astype(np.float32)

FLOAT32 = np.finfo(np.float32)
AWKWARD = np.array(
    [0.1, -0.0, 1 / 3, FLOAT32.max, FLOAT32.min, FLOAT32.smallest_subnormal], np.float32
)

TABLE = f"CREATE TABLE items (id int, embedding vector({DIMENSIONS}))"
INDEX = "CREATE INDEX ours ON items USING resinfer (embedding); ANALYZE items"
# An exact sweep counts as a scan too, but reads the copy of every row.
SCANS = f"""
    SELECT CASE WHEN copies_read < {len(ROWS)}
        THEN pg_stat_get_xact_numscans('ours'::regclass) END
    FROM resinfer_scan_stats()"""


def bits(value):
    """The float32 bytes of whatever a driver returns for a vector."""
    array = value.to_numpy() if isinstance(value, Vector) else value
    return np.asarray(array, np.float32).tobytes()


def assert_found_by_index(answers, scans, metric="l2"):
    assert scans == len(QUERIES)
    rows, queries = ROWS.astype(np.float64), QUERIES.astype(np.float64)
    products, norms = queries @ rows.T, np.linalg.norm(rows, axis=1)
    ranks = {
        "l2": norms**2 - 2 * products,
        "cosine": -products / norms,
        "ip": -products,
    }
    nearest = np.argsort(ranks[metric])[:, :10]
    assert {len(answer) for answer in answers} == {10}
    found = [np.isin(*pair) for pair in zip(nearest, answers, strict=True)]
    # The default target is 0.97; the rest is room for chance.
    assert np.mean(found) >= 0.93


@pytest.fixture
def db(database):
    with psycopg.connect() as connection:
        pgvector.psycopg.register_vector(connection)
        yield connection


@pytest.mark.parametrize("placeholder", ["%t", "%b"])
@pytest.mark.parametrize("binary", [False, True])
def test_psycopg_keeps_every_bit(db, placeholder, binary):
    [(value,)] = db.execute(f"SELECT {placeholder}::vector", [AWKWARD], binary=binary)
    assert bits(value) == bits(AWKWARD)


@pytest.mark.parametrize("placeholder", ["%t", "%b"])
def test_psycopg_is_told_of_a_wrong_dimension(db, placeholder):
    db.execute(TABLE)
    with pytest.raises(psycopg.DataError, match=f"{DIMENSIONS} dimensions, not 6"):
        db.execute(f"INSERT INTO items VALUES (1, {placeholder})", [AWKWARD])


def copy_in(db, form):
    db.execute(TABLE)
    with db.cursor().copy(f"COPY items FROM STDIN (FORMAT {form})") as copy:
        copy.set_types(["int4", "vector"])
        for row in enumerate(ROWS):
            copy.write_row(row)


@pytest.mark.parametrize("form", ["text", "binary"])
def test_psycopg_copies_in_and_out(db, form):
    copy_in(db, form)
    with db.cursor().copy(f"COPY items TO STDOUT (FORMAT {form})") as copy:
        copy.set_types(["int4", "vector"])
        copied = {number: bits(value) for number, value in copy.rows()}
    assert copied == dict(enumerate(map(bits, ROWS)))


@pytest.mark.parametrize("placeholder", ["%t", "%b"])
def test_psycopg_searches(db, placeholder):
    copy_in(db, "binary")
    db.execute(INDEX)
    search = f"SELECT id FROM items ORDER BY embedding <-> {placeholder} LIMIT 10"
    answers = [[row[0] for row in db.execute(search, [query])] for query in QUERIES]
    assert_found_by_index(answers, db.execute(SCANS).fetchone()[0])


def test_asyncpg_copies_and_searches():
    async def session():
        db = await asyncpg.connect(host=os.environ["PGHOST"])
        await pgvector.asyncpg.register_vector(db)
        assert bits(await db.fetchval("SELECT $1::vector", AWKWARD)) == bits(AWKWARD)

        await db.execute(TABLE)
        await db.copy_records_to_table("items", records=enumerate(ROWS))
        await db.execute(INDEX)
        search = "SELECT id FROM items ORDER BY embedding <-> $1 LIMIT $2"
        async with db.transaction():
            answers = [
                [r["id"] for r in await db.fetch(search, q, 10)] for q in QUERIES
            ]
            assert_found_by_index(answers, await db.fetchval(SCANS))
        await db.close()

    asyncio.run(session())


@pytest.mark.parametrize(
    ("metric", "distance"),
    [("l2", "l2_distance"), ("cosine", "cosine_distance"), ("ip", "max_inner_product")],
)
def test_sqlalchemy_maps_indexes_and_searches(metric, distance):
    class Base(orm.DeclarativeBase):
        pass

    class Item(Base):
        __tablename__ = "items"
        id = orm.mapped_column(sa.Integer, primary_key=True)
        embedding = orm.mapped_column(VECTOR(DIMENSIONS))

    engine = sa.create_engine("postgresql+psycopg://", poolclass=sa.NullPool)
    Base.metadata.create_all(engine)
    reflected = sa.inspect(engine).get_columns("items")[1]["type"]
    assert (type(reflected), reflected.dim) == (VECTOR, DIMENSIONS)

    with orm.Session(engine) as session:
        session.add_all(Item(id=n, embedding=row) for n, row in enumerate(ROWS))
        session.commit()
        assert bits(session.get(Item, 7).embedding) == bits(ROWS[7])

        sa.Index(
            "ours",
            Item.embedding,
            postgresql_using="resinfer",
            postgresql_ops={"embedding": f"vector_{metric}_ops"},
        ).create(session.connection())
        session.execute(sa.text("ANALYZE items"))
        order = getattr(Item.embedding, distance)
        answers = [
            session.scalars(sa.select(Item.id).order_by(order(query)).limit(10)).all()
            for query in QUERIES
        ]
        assert_found_by_index(answers, session.scalar(sa.text(SCANS)), metric)
