# Searches that lock or update rows while another transaction changes them.  Row n lies at
# a distance of n from the origin.

setup
{
	CREATE TABLE items (id int PRIMARY KEY, taken boolean DEFAULT false, v vector(2));
	INSERT INTO items (id, v) SELECT id, ARRAY[id, 0]::vector FROM generate_series(1, 2100) id;
	CREATE TABLE owners AS SELECT id, id % 2 AS team FROM items;
	ALTER TABLE owners ADD PRIMARY KEY (id);
	CREATE TABLE asked AS SELECT 0 AS n, '[2.5,0]'::vector(2) AS q, NULL::tid AS found;
	ALTER TABLE items SET (autovacuum_enabled = off);
	ANALYZE items, owners, asked;
}

teardown { DROP TABLE items, owners, asked; }

session writer
step ivf { CREATE INDEX items_index ON items USING resinfer (v) WITH (structure = ivf, target_recall = 1); }
step hnsw { CREATE INDEX items_index ON items USING resinfer (v) WITH (structure = hnsw, target_recall = 1); }
step begin { BEGIN; }
step lock_two { SELECT id FROM items ORDER BY v <-> '[0,0]' LIMIT 2 FOR UPDATE; }
step take { UPDATE items SET taken = true WHERE id = 1; DELETE FROM items WHERE id = 3; }
step move { UPDATE items SET v = '[4.5,0]' WHERE id = 1; UPDATE items SET v = '[0.5,0]' WHERE id = 2; }
step change_team { UPDATE owners SET team = 0 WHERE id = 1; }
step ask_again { UPDATE asked SET n = n + 1, q = '[7.5,0]'; }
step commit { COMMIT; }

session searcher
setup { SET enable_sort = off; SET enable_seqscan = off; BEGIN; }
step skip_locked { SELECT id FROM items ORDER BY v <-> '[0,0]' LIMIT 12 FOR UPDATE SKIP LOCKED; }
step claim
{
	WITH claimed AS (
		UPDATE items SET taken = true
		WHERE id IN (SELECT id FROM items WHERE NOT taken ORDER BY v <-> '[0,0]' LIMIT 3 FOR UPDATE SKIP LOCKED)
		RETURNING id)
	SELECT sum(id), count(*) FROM claimed;
}
step lock_free { SELECT id, v <-> '[0,0]' AS d FROM items WHERE NOT taken ORDER BY d LIMIT 3 FOR UPDATE; }
step lock_near { SELECT id, v <-> '[0,0]' AS d FROM items WHERE v <-> '[0,0]' < 3.5 ORDER BY d LIMIT 5 FOR UPDATE; }
step lock_team { SELECT id, team FROM items JOIN owners USING (id) WHERE team = 1 ORDER BY v <-> '[0,0]' LIMIT 3 FOR UPDATE; }
step delete_near
{
	WITH deleted AS (DELETE FROM items WHERE v <-> '[0,0]' < 3.5 RETURNING id) SELECT sum(id), count(*) FROM deleted;
}
step note_ctid
{
	UPDATE asked SET found = (SELECT ctid FROM items ORDER BY v <-> q LIMIT 1) RETURNING n, found;
}
step note_locked_ctid
{
	UPDATE asked SET found = (SELECT ctid FROM items ORDER BY v <-> q LIMIT 1 FOR SHARE) RETURNING n, found;
}
step searched { SELECT pg_stat_get_xact_numscans('items_index'::regclass) > 0 AS searched; COMMIT; }

# Locked rows are passed over, and the answer is full without them.
permutation ivf begin lock_two skip_locked claim commit searched
permutation hnsw begin lock_two skip_locked claim commit searched

# A row that no longer passes the filter, or is gone, makes room for the next.
permutation ivf begin take lock_free commit searched
permutation hnsw begin take lock_free commit searched
permutation ivf begin change_team lock_team commit searched
permutation hnsw begin take lock_team commit searched

# Rows that have moved are sorted, and held to a threshold, by their new distances.
permutation ivf begin move lock_free commit searched
permutation hnsw begin move lock_near commit searched
permutation ivf begin move delete_near commit searched

# A subquery that is run again gives the ctid of the row nearest to the new vector.
# Two rows tie there, so that their true distances are needed.
permutation ivf begin ask_again note_ctid commit searched
permutation hnsw begin ask_again note_ctid commit searched
permutation ivf begin ask_again note_locked_ctid commit searched
