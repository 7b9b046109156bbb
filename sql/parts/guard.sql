-- Two types named vector in one database would shadow each other, whatever their schemas.
DO $$
BEGIN
	IF EXISTS (SELECT FROM pg_catalog.pg_extension WHERE extname = 'resinfer_pgvector') THEN
		RAISE duplicate_object USING
			MESSAGE = 'extension "resinfer" cannot be installed beside "resinfer_pgvector"',
			DETAIL = 'resinfer_pgvector already provides the index and its functions.',
			HINT = 'Use CREATE INDEX ... USING resinfer on your pgvector columns.';
	ELSIF EXISTS (SELECT FROM pg_catalog.pg_extension WHERE extname = 'vector') THEN
		RAISE duplicate_object USING
			MESSAGE = 'extension "resinfer" cannot be installed beside pgvector',
			DETAIL = 'Both define a type named "vector".',
			HINT = 'Use CREATE EXTENSION resinfer_pgvector, which indexes pgvector''s columns.';
	END IF;
END
$$;

