-- Only an owner trains, and only a role that may read every row inspects.
\pset format unaligned
\pset tuples_only on

CREATE ROLE regress_owner;
CREATE ROLE regress_reader;
CREATE SCHEMA guarded AUTHORIZATION regress_owner;
GRANT USAGE ON SCHEMA guarded TO regress_reader;
SET search_path = guarded, public;

SET ROLE regress_owner;
CREATE TABLE items AS
	SELECT id, ARRAY[id, id % 7]::vector(2) AS v FROM generate_series(1, 600) id;
CREATE INDEX nearest ON items USING resinfer (v);
SELECT resinfer_train_projection('nearest');

-- What each inspection says to the current role.
CREATE FUNCTION inspect() RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
	name text;
BEGIN
	FOREACH name IN ARRAY '{index_info, spectrum, measure_recall}'::text[] LOOP
		BEGIN
			EXECUTE format('SELECT resinfer_%s(''nearest'')', name);
			RETURN NEXT name || ': allowed';
		EXCEPTION WHEN insufficient_privilege THEN
			RETURN NEXT name || ': ' || SQLERRM;
		END;
	END LOOP;
END $$;

SET ROLE regress_reader;
SELECT inspect();

SET ROLE regress_owner;
GRANT SELECT (id) ON items TO regress_reader;
SET ROLE regress_reader;
SELECT inspect();

SET ROLE regress_owner;
GRANT ALL ON items TO regress_reader;
SET ROLE regress_reader;
SELECT inspect();
SELECT resinfer_train_projection('nearest');
SELECT resinfer_train_classifier('nearest');

-- Row-level security filters a search like any condition, and bars inspection.
SET ROLE regress_owner;
ALTER TABLE items ENABLE ROW LEVEL SECURITY;
CREATE POLICY hundreds ON items USING (id % 100 = 0);
SELECT inspect();
SET ROLE regress_reader;
SELECT inspect();
SET row_security = off;
SELECT inspect();
RESET row_security;
SET enable_sort = off;
EXPLAIN (COSTS OFF) SELECT id FROM items ORDER BY v <-> '[0,0]' LIMIT 4;
SELECT id FROM items ORDER BY v <-> '[0,0]' LIMIT 4;
RESET enable_sort;

SET ROLE regress_owner;
ALTER TABLE items FORCE ROW LEVEL SECURITY;
SELECT inspect();

-- An index's expression runs as the table's owner, whoever measures it.
CREATE FUNCTION as_owner(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
	IF current_user <> 'regress_owner' THEN
		RAISE 'run by %', current_user;
	END IF;
	RETURN v;
END $$;
CREATE INDEX computed ON items USING resinfer ((as_owner(v)::vector(2)));
RESET ROLE;
SELECT recall FROM resinfer_measure_recall('computed');

SET client_min_messages = warning;
DROP SCHEMA guarded CASCADE;
DROP ROLE regress_owner, regress_reader;
