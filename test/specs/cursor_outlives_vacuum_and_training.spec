# An open scan returns each row of its snapshot once, whatever becomes of the index.

setup
{
	CREATE TABLE items (id int, embedding vector(4));
	CREATE FUNCTION spot(id int) RETURNS vector LANGUAGE sql IMMUTABLE
		RETURN ARRAY[sin(id), cos(3 * id), sin(7 * id), id / 1000.0]::vector;
	INSERT INTO items SELECT id, spot(id) FROM generate_series(1, 2000) id;
	ALTER TABLE items SET (autovacuum_enabled = off);
	CREATE TABLE fetched (id int);
	CREATE PROCEDURE take(rows refcursor, most int) LANGUAGE plpgsql AS $$
	DECLARE
		id int;
	BEGIN
		FOR i IN 1 .. most LOOP
			FETCH rows INTO id;
			EXIT WHEN NOT FOUND;
			INSERT INTO fetched VALUES (id);
		END LOOP;
	END $$;
}

teardown { DROP TABLE items, fetched; DROP ROUTINE spot, take; }

session reader
setup { SET enable_seqscan = off; SET enable_sort = off; }
step open
{
	BEGIN;
	DECLARE nearest CURSOR FOR SELECT id FROM items ORDER BY embedding <-> '[0,0,0,1]';
	CALL take('nearest', 15);
}
step own_training { SELECT FROM resinfer_train_projection('items_index'); }
step finish
{
	CALL take('nearest', 10000);
	SELECT count(*), count(DISTINCT id) AS different, min(id), max(id),
		(SELECT returned >= 1000 AND effort > 0 FROM resinfer_scan_stats()) AS by_index
	FROM fetched;
}
step commit { COMMIT; }

session writer
step ivf { CREATE INDEX items_index ON items USING resinfer (embedding) WITH (structure = ivf); }
step hnsw { CREATE INDEX items_index ON items USING resinfer (embedding) WITH (structure = hnsw); }
step delete { DELETE FROM items WHERE id > 1000; }
step insert { INSERT INTO items SELECT id, spot(id - 2000) FROM generate_series(3001, 4000) id; }
step vacuum { VACUUM items; }
step train { SELECT FROM resinfer_train_projection('items_index'); }
step verify { SELECT FROM resinfer_verify('items_index'); }

# The scan has candidates whose places in the index and the table go to new rows.
permutation ivf delete open vacuum insert finish commit verify
permutation hnsw delete open vacuum insert finish commit verify

# Its generation is replaced, and would be reused if nothing held it.
permutation ivf open delete train insert vacuum train train finish commit verify
permutation hnsw open delete train insert vacuum train train finish commit verify
permutation ivf open own_training own_training own_training finish commit verify
permutation hnsw open own_training own_training own_training finish commit verify
