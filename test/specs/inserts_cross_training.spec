# Training and a transaction that inserts never wait for each other, and the new generation
# has that transaction's rows from before the training and from after it.
#
# A training waits for no lock midway, so no step here can run inside one.  The TAP test
# 038_rows_written_during_training_are_served inserts while it fills and while it closes.

setup
{
	CREATE TABLE items (id int, embedding vector(4));
	CREATE FUNCTION spot(id int) RETURNS vector LANGUAGE sql IMMUTABLE
		RETURN ARRAY[sin(id), cos(3 * id), sin(7 * id), id / 1000.0]::vector;
	INSERT INTO items SELECT id, spot(id) FROM generate_series(1, 2000) id;
	ALTER TABLE items SET (autovacuum_enabled = off);
}

teardown { DROP TABLE items; DROP FUNCTION spot; }

session writer
setup { SET enable_seqscan = off; SET enable_sort = off; }
step begin { BEGIN ISOLATION LEVEL REPEATABLE READ; }
step insert { INSERT INTO items SELECT id, spot(id) FROM generate_series(2001, 2500) id; }
step insert_more { INSERT INTO items SELECT id, spot(id) FROM generate_series(2501, 2600) id; }
step commit { COMMIT; }
step check
{
	SELECT count(*), count(DISTINCT id) AS different,
		(SELECT generation FROM resinfer_index_info('items_index'))
	FROM (SELECT id FROM items ORDER BY embedding <-> '[0,0,0,1]' LIMIT 10000) scan;
	SELECT FROM resinfer_verify('items_index');
}

session trainer
step ivf { CREATE INDEX items_index ON items USING resinfer (embedding) WITH (structure = ivf); }
step hnsw { CREATE INDEX items_index ON items USING resinfer (embedding) WITH (structure = hnsw); }
step trainer_begin { BEGIN; }
step train { SELECT FROM resinfer_train_projection('items_index'); }
step vacuum { VACUUM items; }
step rollback { ROLLBACK; }

permutation ivf begin insert train insert_more commit check
permutation hnsw begin insert train insert_more commit check
permutation ivf begin insert vacuum insert_more commit check
permutation hnsw begin insert vacuum insert_more commit check
permutation ivf trainer_begin train insert rollback insert_more check
permutation hnsw trainer_begin train insert rollback insert_more check
