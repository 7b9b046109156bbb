# An index on a plain vector column has one dimension at a time, and VACUUM releases it only
# when no row has it, and none is on its way.

setup
{
	CREATE TABLE items (id int, embedding vector) WITH (autovacuum_enabled = off);
	CREATE INDEX items_index ON items USING resinfer (embedding);
}

teardown { DROP TABLE items; }

session first
step begin { BEGIN; }
step two { INSERT INTO items VALUES (2, '[1,2]'); }
step commit { COMMIT; }
step rollback { ROLLBACK; }

# Holds the index's lock, as an insert does that has yet to store its row.
step write_nothing { DELETE FROM items WHERE id = 0; }

session second
step three { INSERT INTO items VALUES (3, '[1,2,3]'); }
step delete { DELETE FROM items; }
step vacuum { VACUUM items; }
step show { SELECT dimensions, resinfer_verify('items_index') FROM resinfer_index_info('items_index'); }

session reader
setup { SET enable_seqscan = off; SET enable_sort = off; }
step snapshot { BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM items; }
step search_two { SELECT id FROM items ORDER BY embedding <-> '[0,0]' LIMIT 5; }
step end { COMMIT; }

# The first insert decides before it commits, and VACUUM undoes that if it does not.
permutation begin two three vacuum three commit show
permutation begin two rollback three vacuum three show

# VACUUM neither waits for a writer nor overtakes it.
permutation two delete begin write_nothing vacuum show commit vacuum show

# Nor does it overtake a snapshot that sees a vector.  Other readers do not hold it up.
permutation two snapshot delete vacuum three search_two end vacuum three
permutation two delete snapshot search_two vacuum three search_two end
