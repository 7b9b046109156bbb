# An index that is built over a broken HOT chain lacks the rows' old values.  A statement that
# began before the build can check it under READ COMMITTED, and is refused otherwise.

setup
{
	CREATE TABLE items (embedding vector(2)) WITH (autovacuum_enabled = off);
	INSERT INTO items SELECT ARRAY[id, 0] FROM generate_series(1, 20) id;

	CREATE FUNCTION awaited_index() RETURNS regclass LANGUAGE plpgsql AS $$
	BEGIN
		PERFORM pg_advisory_xact_lock(1);
		LOCK items IN ACCESS SHARE MODE;
		RETURN to_regclass('items_index');
	END $$;
}

teardown { DROP TABLE items; DROP FUNCTION awaited_index; }

session builder
step build
{
	BEGIN;
	DO 'BEGIN PERFORM pg_advisory_xact_lock(1); END';
	UPDATE items SET embedding = embedding * '[-1,1]';
	CREATE INDEX items_index ON items USING resinfer (embedding);
	SELECT indcheckxmin FROM pg_index WHERE indexrelid = 'items_index'::regclass;
}
step verify_own { SELECT FROM resinfer_verify('items_index'); }
step commit { COMMIT; }

session checker
step repeatable { SET default_transaction_isolation = 'repeatable read'; }
step verify { SELECT FROM resinfer_verify(awaited_index()); }
step measure { SELECT recall FROM resinfer_measure_recall(awaited_index(), ARRAY['[-20,0]'::vector]); }
teardown { RESET default_transaction_isolation; }

permutation build verify_own commit
permutation build verify commit
permutation build measure commit
permutation repeatable build verify commit
permutation repeatable build measure commit
