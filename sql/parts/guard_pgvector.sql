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

