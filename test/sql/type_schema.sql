-- The type works from any schema, and with an empty search_path, as in a restore.
\pset format unaligned
\pset tuples_only on

BEGIN;
CREATE SCHEMA elsewhere;
ALTER EXTENSION resinfer SET SCHEMA elsewhere;
SET LOCAL search_path = '';

CREATE TABLE public.restored (
	v elsewhere.vector(2) PRIMARY KEY CHECK (elsewhere.vector_norm(v) > 0),
	unit elsewhere.vector(2) GENERATED ALWAYS AS (elsewhere.l2_normalize(v)) STORED
);
COPY public.restored (v) FROM stdin;
[3,4]
\.
INSERT INTO public.restored VALUES (ARRAY[0, 2]), ('[-6,8]'::jsonb);
SELECT v, unit, v OPERATOR(elsewhere.<+>) '[0,0]' FROM public.restored ORDER BY v;
SELECT elsewhere.avg(v), elsewhere.sum(v) FROM public.restored;
ROLLBACK;

-- Indexes, parallel plans and foreign servers may use every function of the type.
SELECT bool_and(provolatile = 'i'), bool_and(proparallel = 's')
FROM pg_proc
WHERE proname NOT LIKE 'resinfer%'
	AND 'vector'::regtype = ANY (proargtypes::oid[] || prorettype);
