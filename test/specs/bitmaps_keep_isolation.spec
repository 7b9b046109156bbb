# A search that a bitmap masks never reads the rows that fail its filter, yet notices when
# another transaction changes whether a row passes.

setup
{
	CREATE TABLE items (id int, owner int, embedding vector(4)) WITH (autovacuum_enabled = off, fillfactor = 80);
	INSERT INTO items
	SELECT id, id % 100, ARRAY[sin(id), cos(3 * id), sin(7 * id), id / 1000.0] FROM generate_series(1, 4000) id;
	CREATE INDEX ON items (owner);
	CREATE INDEX ON items USING resinfer (embedding);
	ANALYZE items;
	CREATE FUNCTION strategy() RETURNS jsonb LANGUAGE plpgsql AS $$
	DECLARE
		plan jsonb;
	BEGIN
		EXECUTE 'EXPLAIN (ANALYZE, FORMAT JSON)
			SELECT id FROM items WHERE owner = 1 ORDER BY embedding <-> ''[0,0,0,0]'' LIMIT 2' INTO plan;
		RETURN jsonb_path_query_first(plan, '$.**."Search Strategy"');
	END $$;
}

teardown { DROP TABLE items; DROP FUNCTION strategy; }

session first
setup { SET enable_sort = off; }
step masked { SELECT strategy(); }
step look1
{
	BEGIN ISOLATION LEVEL SERIALIZABLE;
	SELECT count(*) FROM (SELECT FROM items WHERE owner = 1 ORDER BY embedding <-> '[0,0,0,0]' LIMIT 2) nearest;
}
step give1 { UPDATE items SET owner = 2 WHERE owner = 50; }
step take { BEGIN; UPDATE items SET owner = 3 WHERE owner = 1 AND id <> 3901; }
step commit1 { COMMIT; }

session second
setup { SET enable_sort = off; }
step look2
{
	BEGIN ISOLATION LEVEL SERIALIZABLE;
	SELECT count(*) FROM (SELECT FROM items WHERE owner = 2 ORDER BY embedding <-> '[0,0,0,0]' LIMIT 2) nearest;
}
step give2 { UPDATE items SET owner = 1 WHERE owner = 90; }
step lock { SELECT id FROM items WHERE owner = 1 ORDER BY embedding <-> '[0,0,0,0]' LIMIT 2 FOR UPDATE; }
step commit2 { COMMIT; }

permutation masked look1 look2 give1 commit1 give2 commit2
permutation take lock commit1
