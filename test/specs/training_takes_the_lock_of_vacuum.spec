# Training and verifying wait for whatever excludes VACUUM, and for no reader or writer.
# A role that may only read the table verifies without that lock.

setup
{
	CREATE TABLE items (id int, embedding vector(4));
	CREATE FUNCTION spot(id int) RETURNS vector LANGUAGE sql IMMUTABLE
		RETURN ARRAY[sin(id), cos(3 * id), sin(7 * id), id / 1000.0]::vector;
	INSERT INTO items SELECT id, spot(id) FROM generate_series(1, 2000) id;
	ALTER TABLE items SET (autovacuum_enabled = off);
	CREATE ROLE regress_verifier;
	GRANT SELECT ON items TO regress_verifier;
}

teardown { DROP TABLE items; DROP FUNCTION spot; DROP ROLE regress_verifier; }

session holder
step ivf { CREATE INDEX items_index ON items USING resinfer (embedding) WITH (structure = ivf); }
step hnsw { CREATE INDEX items_index ON items USING resinfer (embedding) WITH (structure = hnsw); }
step as_vacuum { BEGIN; LOCK items IN SHARE UPDATE EXCLUSIVE MODE; }
step as_writer { BEGIN; UPDATE items SET embedding = spot(0) WHERE id = 1; }
step reindex { BEGIN; REINDEX INDEX items_index; }
step drop { BEGIN; DROP INDEX items_index; }
step commit { COMMIT; }

session trainer
step train { SELECT FROM resinfer_train_projection('items_index'); }
step calibrate { DO 'BEGIN PERFORM resinfer_train_classifier(''items_index''); END'; }
step verify { SELECT FROM resinfer_verify('items_index'); }
step reader_verify { SET ROLE regress_verifier; SELECT FROM resinfer_verify('items_index'); RESET ROLE; }
step info { SELECT generation FROM resinfer_index_info('items_index'); }
step train_dropped
{
	DO $$ BEGIN
		PERFORM resinfer_train_projection('items_index');
	EXCEPTION WHEN undefined_table THEN
		RAISE NOTICE 'the index is gone';
	END $$;
}

permutation ivf as_writer train calibrate verify info commit
permutation hnsw as_writer train calibrate verify info commit
permutation ivf as_vacuum info train commit info
permutation hnsw as_vacuum info train commit info
permutation ivf as_vacuum calibrate commit
permutation hnsw as_vacuum calibrate commit
permutation ivf as_vacuum verify commit
permutation hnsw as_vacuum verify commit
permutation ivf as_vacuum reader_verify commit
permutation ivf reindex train commit info verify
permutation hnsw reindex train commit info verify
permutation ivf drop train_dropped commit
permutation hnsw drop train_dropped commit
