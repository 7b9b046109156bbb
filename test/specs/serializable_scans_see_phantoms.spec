# Two transactions each look for a row near a point, find none, and add one.

setup
{
	CREATE TABLE items (id int, embedding vector(4));
	CREATE FUNCTION spot(id int) RETURNS vector LANGUAGE sql IMMUTABLE
		RETURN ARRAY[sin(id), cos(3 * id), sin(7 * id), id / 1000.0]::vector;
	INSERT INTO items SELECT id, spot(id) FROM generate_series(1, 2000) id;
	ALTER TABLE items SET (autovacuum_enabled = off);
}

teardown { DROP TABLE items; DROP FUNCTION spot; }

session first
setup { SET enable_seqscan = off; SET enable_sort = off; }
step ivf { CREATE INDEX items_index ON items USING resinfer (embedding) WITH (structure = ivf); }
step hnsw { CREATE INDEX items_index ON items USING resinfer (embedding) WITH (structure = hnsw); }
step look1
{
	BEGIN ISOLATION LEVEL SERIALIZABLE;
	SELECT embedding <-> '[0,0,0,3]' < 0.1 AS taken FROM items ORDER BY embedding <-> '[0,0,0,3]' LIMIT 1;
}
step add1 { INSERT INTO items VALUES (-1, '[0,0,0,3]'); }
step commit1 { COMMIT; }

session second
setup { SET enable_seqscan = off; SET enable_sort = off; }
step look2
{
	BEGIN ISOLATION LEVEL SERIALIZABLE;
	SELECT embedding <-> '[0,0,0,3]' < 0.1 AS taken FROM items ORDER BY embedding <-> '[0,0,0,3]' LIMIT 1;
}
step add2 { INSERT INTO items VALUES (-2, '[0,0,0,3]'); }
step commit2 { COMMIT; }

permutation ivf look1 look2 add1 add2 commit1 commit2
permutation hnsw look1 look2 add1 add2 commit1 commit2
permutation ivf look1 add1 commit1 look2 commit2
permutation hnsw look1 add1 commit1 look2 commit2
