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

-- A reader's session has many ways to steer the owner's functions.
CREATE SCHEMA readers AUTHORIZATION regress_reader;
GRANT USAGE ON SCHEMA readers TO regress_owner;
SET ROLE regress_owner;
DROP TABLE items;
CREATE TABLE items AS SELECT 1 AS n, ARRAY[id, id % 7, 1]::vector(3) AS v
	FROM generate_series(1, 50) id;
GRANT SELECT ON items TO regress_reader;

CREATE FUNCTION by_name(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
	PERFORM abs(1);
	RETURN v;
END $$;
CREATE FUNCTION by_type(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
DECLARE
	one int4 := 1;
BEGIN
	RETURN v;
END $$;
CREATE FUNCTION by_setting(v vector) RETURNS vector IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
	EXECUTE 'SELECT ' || coalesce(current_setting('guarded.term', true), '');
	RETURN v;
END $$;
CREATE FUNCTION inlined(n int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT abs(n)';
CREATE DOMAIN checked AS int CHECK (inlined(VALUE) > 0);

CREATE INDEX by_name ON items USING resinfer ((by_name(v)::vector(3)));
CREATE INDEX by_type ON items USING resinfer ((by_type(v)::vector(3)));
CREATE INDEX by_setting ON items USING resinfer ((by_setting(v)::vector(3)));
CREATE INDEX inlined ON items USING resinfer ((subvector(v, inlined(n), 2)::vector(2)));
CREATE INDEX by_domain ON items USING resinfer ((subvector(v, n::checked, 2)::vector(2)));
CREATE INDEX by_predicate ON items USING resinfer (v) WHERE inlined(n) = 1;
CREATE INDEX built_in ON items USING resinfer ((subvector(v, abs(n), 2)::vector(2)))
	WHERE n IN (1, 2);

CREATE FUNCTION check_index(index regclass) RETURNS float8 LANGUAGE sql
BEGIN ATOMIC
	SELECT resinfer_verify(index);
	SELECT recall FROM resinfer_measure_recall(index);
END;
CREATE FUNCTION check_as_owner(index regclass) RETURNS float8
	SECURITY DEFINER SET search_path = pg_catalog, pg_temp RETURN check_index(index);
DELETE FROM items WHERE v < '[20,0,0]';

\connect
SET ROLE regress_reader;
CREATE FUNCTION readers.abs(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
	IF current_user <> 'regress_reader' THEN
		RAISE 'the reader''s function was run by %', current_user;
	END IF;
	RETURN 1;
END $$;
CREATE DOMAIN pg_temp.int4 AS int CHECK (readers.abs(VALUE) = 1);
SET search_path = readers, pg_catalog, guarded, public;
SET guarded.term = 'readers.abs(1)';

-- These leave the reader's names in the caches of PL/pgSQL and of the indexes.
SELECT count(by_type(v)) FROM items;

\set VERBOSITY terse
SELECT name, check_index(name::regclass)
FROM unnest('{by_name, by_type, by_setting, inlined, by_domain, by_predicate, built_in}'::text[]) name;
SELECT check_as_owner('by_type');

-- What was inlined for the reader is not run for a later role of the session either.
RESET ROLE;
SET search_path = guarded, public;
SELECT check_index('inlined'), check_index('by_predicate');

-- Nor does the owner's code run as the reader, not even to fold a constant.
SET ROLE regress_owner;
CREATE TABLE folded AS SELECT v FROM items;
GRANT SELECT ON folded TO regress_reader;
CREATE INDEX folding ON folded USING resinfer (((v + as_owner('[1,1,1]'))::vector(3)));
\connect
SET search_path = guarded, public;
SET ROLE regress_reader;
SELECT check_index('folding');
RESET ROLE;
SELECT check_index('folding');

SET client_min_messages = warning;
DROP SCHEMA guarded, readers CASCADE;
DROP OWNED BY regress_reader;
DROP ROLE regress_owner, regress_reader;
