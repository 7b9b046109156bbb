
-- Classes for pgvector's halfvec.  It has had the type since 0.7.0, and may be updated to that
-- after this script has run, so a function makes them.

CREATE FUNCTION resinfer_add_halfvec_classes() RETURNS boolean
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
	ours pg_extension := (SELECT e FROM pg_extension e WHERE extname = 'resinfer_pgvector');
	theirs pg_extension := (SELECT e FROM pg_extension e WHERE extname = 'vector');
	method oid := (SELECT oid FROM pg_am WHERE amname = 'resinfer');
	halfvec regtype;
	metric text;
	operator text;
	class name;
	member text;
BEGIN
	SELECT t.oid INTO halfvec
	FROM pg_type t JOIN pg_depend ON classid = t.tableoid AND objid = t.oid
	WHERE typname = 'halfvec' AND deptype = 'e' AND refobjid = theirs.oid;
	IF NOT FOUND THEN
		RETURN false;
	END IF;

	FOR metric, operator IN VALUES ('l2', '<->'), ('cosine', '<=>'), ('ip', '<#>') LOOP
		class := format('halfvec_%s_ops', metric);
		CONTINUE WHEN EXISTS (SELECT FROM pg_opclass
			WHERE opcmethod = method AND opcname = class AND opcnamespace = ours.extnamespace);
		EXECUTE format('CREATE OPERATOR CLASS %1$s.%2$I %3$s FOR TYPE %4$s USING resinfer AS
				OPERATOR 1 %5$s.%6$s (%4$s, %4$s) FOR ORDER BY float_ops,
				FUNCTION 1 %1$s.resinfer_%7$s_metric(internal)',
			ours.extnamespace::regnamespace, class, CASE metric WHEN 'l2' THEN 'DEFAULT' END, halfvec,
			theirs.extnamespace::regnamespace, operator, metric);

		-- Only a script's objects join the extension by themselves.  Others would be dumped, and
		-- on a restore collide with those of CREATE EXTENSION.
		CONTINUE WHEN EXISTS (
			SELECT FROM pg_opclass c JOIN pg_depend ON classid = c.tableoid AND objid = c.oid
			WHERE opcmethod = method AND opcname = class AND deptype = 'e' AND refobjid = ours.oid);
		FOREACH member IN ARRAY ARRAY['FAMILY', 'CLASS'] LOOP
			EXECUTE format('ALTER EXTENSION resinfer_pgvector ADD OPERATOR %s %s.%I USING resinfer',
				member, ours.extnamespace::regnamespace, class);
		END LOOP;
	END LOOP;
	RETURN true;
END $$;
COMMENT ON FUNCTION resinfer_add_halfvec_classes() IS
	'create the missing operator classes for halfvec; false if pgvector lacks the type';

DO $$
BEGIN
	IF NOT resinfer_add_halfvec_classes() THEN
		RAISE WARNING USING
			MESSAGE = 'resinfer has no operator classes for halfvec, which this version of pgvector lacks',
			HINT = 'If you update pgvector to 0.7.0 or later, then run SELECT resinfer_add_halfvec_classes().';
	END IF;
END
$$;
