
-- Monitoring.  The function gives a row only to pg_monitor and to the index's owner.

CREATE FUNCTION resinfer_index_status(index regclass)
	RETURNS TABLE (
		state text, rows bigint, max_new_rows bigint, size_bytes bigint,
		format_version integer, copy_bits integer, declared_columns integer,
		last_training timestamptz, error_time timestamptz, error_code text, error_message text)
	AS 'MODULE_PATHNAME' LANGUAGE C STRICT ROWS 1;
COMMENT ON FUNCTION resinfer_index_status(regclass) IS 'an index''s row of resinfer_indexes';

CREATE VIEW resinfer_indexes AS
	SELECT t.oid AS relid, i.oid AS indexrelid,
		nspname AS schemaname, t.relname, i.relname AS indexrelname, status.*
	FROM pg_catalog.pg_class i
		JOIN pg_catalog.pg_am a ON a.oid = i.relam
		JOIN pg_catalog.pg_index ON indexrelid = i.oid
		JOIN pg_catalog.pg_class t ON t.oid = indrelid
		JOIN pg_catalog.pg_namespace n ON n.oid = i.relnamespace,
		resinfer_index_status(i.oid::pg_catalog.regclass) status
	WHERE amname = 'resinfer';
COMMENT ON VIEW resinfer_indexes IS 'the state of each resinfer index, and of its training';

GRANT EXECUTE ON FUNCTION resinfer_index_status(regclass) TO PUBLIC;
GRANT SELECT ON resinfer_indexes TO PUBLIC;
