-- The rest of this script names pgvector's type and operators without a schema.  The
-- target schema is searched before pgvector's, so nothing in it may hide them.
DO $$
DECLARE
	home pg_catalog.oid := (SELECT extnamespace FROM pg_catalog.pg_extension WHERE extname = 'vector');
	hidden pg_catalog.text;
BEGIN
	IF EXISTS (SELECT FROM pg_catalog.pg_extension WHERE extname = 'resinfer') THEN
		RAISE duplicate_object USING
			MESSAGE = 'extension "resinfer_pgvector" cannot be installed beside "resinfer"',
			DETAIL = 'Both define the access method "resinfer".',
			HINT = 'To index pgvector''s columns, run DROP EXTENSION resinfer first.';
	END IF;

	SELECT 'type vector' INTO hidden FROM pg_catalog.pg_type
	WHERE oid = 'vector'::pg_catalog.regtype::pg_catalog.oid AND typnamespace <> home;
	IF NOT FOUND THEN
		SELECT pg_catalog.concat('operator ', oprname) INTO hidden FROM pg_catalog.pg_operator
		WHERE oprname IN ('<->', '<=>', '<#>') AND oprnamespace <> home
			AND oprleft = 'vector'::pg_catalog.regtype::pg_catalog.oid AND oprright = oprleft
			AND pg_catalog.pg_operator_is_visible(oid);
	END IF;
	IF FOUND THEN
		RAISE duplicate_object USING
			MESSAGE = pg_catalog.format('%s in schema %I hides pgvector''s', hidden, pg_catalog.current_schema()),
			HINT = pg_catalog.format('Use CREATE EXTENSION resinfer_pgvector SCHEMA %s.', home::pg_catalog.regnamespace);
	END IF;
END
$$;

-- A class has one schema, and an extension that can be moved has all of its objects in one.
DO $$
DECLARE
	home pg_catalog.name := (SELECT nspname FROM pg_catalog.pg_extension
		JOIN pg_catalog.pg_namespace n ON n.oid = extnamespace WHERE extname = 'vector');
	theirs pg_catalog.text := pg_catalog.quote_ident(home::pg_catalog.text);
	ours pg_catalog.text := pg_catalog.quote_ident(pg_catalog.current_schema()::pg_catalog.text);
BEGIN
	IF home <> pg_catalog.current_schema() THEN
		RAISE WARNING USING
			MESSAGE = pg_catalog.format('resinfer_pgvector is in schema %s, but pgvector is in schema %s', ours, theirs),
			DETAIL = pg_catalog.format('An index USING resinfer will find %s.vector_cosine_ops, but not %s.vector_cosine_ops.', ours, theirs),
			HINT = pg_catalog.format('To use the same names with both, run ALTER EXTENSION resinfer_pgvector SET SCHEMA %s.', theirs);
	END IF;
END
$$;

